"""What release 0.1.0 stored must open in every later one."""

import shutil
from pathlib import Path

import pytest
import soundfile
import torch
from pystoi import stoi

from varstok import Tokenizer, Tokens
from varstok.audio.reading import read_audio
from varstok_demo.listening.store import Store
from varstok_eval.reports.report import Report
from varstok_recipes.corpora import read_corpus
from varstok_tts import Synthesizer, Voice

STORED = Path(__file__).parent / "fixtures/release-0.1"


def assert_sounds_as_it_did(waveform, name):
    then = torch.from_numpy(soundfile.read(STORED / f"{name}-decoded.flac", dtype="float32")[0])
    assert (torch.as_tensor(waveform) - then).norm() < 0.02 * then.norm()


@pytest.mark.parametrize("name", ["speech.vtok", "speech.json"])
def test_a_token_file_decodes_with_no_model_named(name, cli, tmp_path):
    assert cli("decode", STORED / name, "--out", tmp_path / "a.wav")[0] == 0
    assert_sounds_as_it_did(soundfile.read(tmp_path / "a.wav", dtype="float32")[0], "speech")


def test_python_decodes_it_with_the_shipped_tokenizer(tts):
    tokens = Tokens.load(STORED / "speech.vtok")
    assert_sounds_as_it_did(Tokenizer.load().decode(tokens), "speech")
    assert_sounds_as_it_did(torch.cat([*tts.tokenizer.decode_chunks(tokens)]), "speech")


def test_its_bare_ids_decode_with_its_voice_vector(tts):
    tokens = Tokens.load(STORED / "speech.vtok")
    assert_sounds_as_it_did(tts.tokenizer.decode(tokens.ids, tokens.voice)[: tokens.samples], "speech")


def test_its_tokens_and_its_voice_vector_mix_with_today_s(tts, clips):
    old, new = Tokens.load(STORED / "speech.vtok"), tts.tokenizer.encode(*read_audio(clips[4]))
    for words, voice in ((old, new), (new, old)):
        mixed = tts.tokenizer.decode(words, voice.voice)
        assert stoi(tts.tokenizer.decode(words).numpy(), mixed.numpy(), 24_000) > 0.6


def test_a_voice_speaks(tts):
    assert Voice.load(STORED / "reader.voice").sample_rate == 24_000
    assert tts.speak("Hello there.", STORED / "reader.voice", seed=0).std() > 0.02


@pytest.mark.parametrize(("name", "folder"), [("small", "run/model"), ("paper", "paper-model")])
def test_a_model_folder_decodes_as_it_did_and_speaks(name, folder):
    tts = Synthesizer.load(STORED / folder, precision="float32")
    assert_sounds_as_it_did(tts.tokenizer.decode(Tokens.load(STORED / f"{name}.vtok")), name)
    assert tts.speak("Hello there.", seed=0).std() > 0


def test_checkpoints_resume_with_the_command_that_made_them(cli, clips, tmp_path):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    more = ["--set", "tokenizer_training.steps=32", "--set", "tts_training.steps=12"]
    status, printed, _ = cli("recipe", STORED / "small.yaml", "--corpus", clips[0].parent, "--out", run, *more)
    assert status == 0 and "tokenizer: resuming from step 30" in printed
    assert [torch.load(run / stage / "last.ckpt")["step"] for stage in ("tokenizer", "tts")] == [32, 12]
    assert Synthesizer.load(run / "model").speak("Hello there.", seed=0).std() > 0


def test_the_transformer_s_checkpoint_resumes_alone(cli, clips, tmp_path):
    run = shutil.copytree(STORED / "run", tmp_path / "run")
    command = ["train", "tts", STORED / "small.yaml", "--corpus", clips[0].parent, "--out", run]
    status, printed, _ = cli(*command, "--set", "tts_training.steps=12")
    assert status == 0 and "resuming from step 10" in printed


def test_a_manifest_gives_its_clips_and_texts(clips):
    corpus = read_corpus(STORED / "run/data/manifest.jsonl")
    assert [each.audio.resolve() for each in corpus.utterances] == [clip.resolve() for clip in clips]
    assert corpus.utterances[0].text.startswith("and mister john") and not corpus.skipped


def test_a_report_keeps_its_figures():
    report = Report.load(STORED / "report.json")
    assert report.metrics["token_rate"].mean == pytest.approx(37.661, abs=1e-3) and len(report.rows) == 2


def test_ratings_are_all_there(tmp_path):
    ratings = Store(Path(shutil.copy(STORED / "ratings.sqlite", tmp_path))).ratings()
    assert [(each.system, each.mos, each.smos) for each in ratings] == [("theirs", 4, 3), ("ours", 2, 5)]
