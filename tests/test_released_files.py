"""What a release stored must open in every later one."""

import json
import shutil
import tarfile
from pathlib import Path

import pytest
import soundfile
import torch
from pystoi import stoi
from safetensors.torch import load_file

from varstok import Tokenizer, Tokens
from varstok.audio.reading import read_audio
from varstok_demo.listening.store import Store
from varstok_eval.reports.report import Report
from varstok_recipes.corpora import read_corpus
from varstok_tts import Synthesizer, Voice

RELEASES = ["0.1", "0.2"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Each release's folder, unpacked, in a copy of the fixtures."""
    root = shutil.copytree(Path(__file__).parent / "fixtures", tmp_path_factory.mktemp("stored") / "fixtures")
    with tarfile.open(root / "release-0.2/folders.tar.xz") as archive:
        archive.extractall(root / "release-0.2", filter="data")
    return {release: root / f"release-{release}" for release in RELEASES}


def assert_sounds_as_it_did(waveform, folder, name):
    then = torch.from_numpy(soundfile.read(folder / f"{name}-decoded.flac", dtype="float32")[0])
    assert (torch.as_tensor(waveform).clamp(-1, 1) - then).norm() < 0.02 * then.norm()


def steps_of(run):
    return {str(path.parent.relative_to(run)): torch.load(path)["step"] for path in run.rglob("last.ckpt")}


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("name", ["speech.vtok", "speech.json"])
def test_a_token_file_decodes_with_no_model_named(stored, release, name, cli, tmp_path):
    assert cli("decode", stored[release] / name, "--out", tmp_path / "a.wav")[0] == 0
    assert_sounds_as_it_did(soundfile.read(tmp_path / "a.wav", dtype="float32")[0], stored[release], "speech")


def test_python_decodes_it_with_the_shipped_tokenizer(stored, tts):
    tokens = Tokens.load(stored["0.1"] / "speech.vtok")
    assert_sounds_as_it_did(Tokenizer.load().decode(tokens), stored["0.1"], "speech")
    assert_sounds_as_it_did(torch.cat([*tts.tokenizer.decode_chunks(tokens)]), stored["0.1"], "speech")


@pytest.mark.parametrize("release", RELEASES)
def test_its_bare_ids_decode_with_its_speaker_embedding(stored, release):
    tokens = Tokens.load(stored[release] / "speech.vtok")
    waveform = Tokenizer.load().decode(tokens.ids, tokens.voice)[: tokens.samples]
    assert_sounds_as_it_did(waveform, stored[release], "speech")


def test_its_tokens_and_its_speaker_embedding_mix_with_today_s(stored, tts, clips):
    old, new = Tokens.load(stored["0.1"] / "speech.vtok"), tts.tokenizer.encode(*read_audio(clips[4]))
    for words, voice in ((old, new), (new, old)):
        mixed = tts.tokenizer.decode(words, voice.voice)
        assert stoi(tts.tokenizer.decode(words).numpy(), mixed.numpy(), 24_000) > 0.6


@pytest.mark.parametrize("release", RELEASES)
def test_a_voice_speaks(stored, release, tts):
    assert Voice.load(stored[release] / "reader.voice").sample_rate == 24_000
    assert tts.speak("Hello there.", stored[release] / "reader.voice", seed=0).std() > 0.02


@pytest.mark.parametrize(
    ("release", "name", "folder"),
    [
        ("0.1", "small", "run/model"),
        ("0.1", "paper", "paper-model"),
        ("0.2", "small", "small-run/model"),
        ("0.2", "small", "valle-run/model"),
        ("0.2", "paper", "paper-run/model"),
    ],
)
@pytest.mark.filterwarnings("ignore:the model lost its place")
def test_a_model_folder_decodes_as_it_did_and_speaks(stored, release, name, folder):
    tts = Synthesizer.load(stored[release] / folder, precision="float32")
    assert_sounds_as_it_did(tts.tokenizer.decode(Tokens.load(stored[release] / f"{name}.vtok")), stored[release], name)
    assert tts.speak("Hello there.", seed=0).std() > 0


@pytest.mark.parametrize(
    ("release", "name", "folder", "tokenizer_steps", "tts_steps"),
    [("0.1", "small", "run", 30, 10), ("0.2", "small", "small-run", 10, 4), ("0.2", "paper", "paper-run", 2, 2)],
)
@pytest.mark.filterwarnings("ignore:.*goes on as it began")
def test_checkpoints_resume_with_the_command_that_made_them(
    stored, release, name, folder, tokenizer_steps, tts_steps, cli, clips, tmp_path
):
    run = shutil.copytree(stored[release] / folder, tmp_path / "run")
    before = steps_of(run)
    more = [f"--set=tokenizer_training.steps={tokenizer_steps + 2}", f"--set=tts_training.steps={tts_steps + 2}"]
    status, printed, _ = cli(
        "recipe", stored[release] / f"{name}.yaml", "--corpus", clips[0].parent, "--out", run, *more
    )
    assert status == 0 and f"tokenizer: resuming from step {tokenizer_steps}" in printed
    assert steps_of(run) == {stage: step + 2 for stage, step in before.items()}
    assert Synthesizer.load(run / "model").speak("Hello there.", seed=0).std() > 0


@pytest.mark.parametrize(
    ("release", "name", "folder", "steps"), [("0.1", "small", "run", 10), ("0.2", "valle", "valle-run", 2)]
)
@pytest.mark.filterwarnings("ignore:the model lost its place")
def test_the_transformer_s_checkpoint_resumes_alone(stored, release, name, folder, steps, cli, clips, tmp_path):
    run = shutil.copytree(stored[release] / folder, tmp_path / "run")
    command = ["train", "tts", stored[release] / f"{name}.yaml", "--corpus", clips[0].parent, "--out", run]
    tokenizer = stored[release] / folder / "model"
    status, printed, _ = cli(*command, "--tokenizer", tokenizer, f"--set=tts_training.steps={steps + 2}")
    assert status == 0 and f"resuming from step {steps}" in printed


def test_an_export_holds_what_its_model_exports_today(stored, cli, tmp_path):
    then = stored["0.2"] / "export"
    assert cli("export", "--model", stored["0.2"] / "valle-run/model", "--out", tmp_path)[0] == 0
    for name in ("varstok.json", "config.json", "generation_config.json"):
        assert json.loads((tmp_path / name).read_bytes()) == json.loads((then / name).read_bytes())
    torch.testing.assert_close(*(load_file(each / "model.safetensors") for each in (tmp_path, then)), atol=2e-3, rtol=0)
    assert Tokenizer.load(then / "tokenizer").identity == Tokens.load(stored["0.2"] / "small.vtok").model


@pytest.mark.parametrize(("release", "run"), [("0.1", "run"), ("0.2", "small-run")])
def test_a_manifest_gives_its_clips_and_texts(stored, release, run, clips):
    corpus = read_corpus(stored[release] / run / "data/manifest.jsonl")
    assert [each.audio.read_bytes() for each in corpus.utterances] == [clip.read_bytes() for clip in clips]
    assert corpus.utterances[0].text.startswith("and mister john") and not corpus.skipped


@pytest.mark.parametrize(("release", "token_rate"), [("0.1", 37.661), ("0.2", 38.652)])
def test_a_report_keeps_its_metrics(stored, release, token_rate):
    report = Report.load(stored[release] / "report.json")
    assert report.metrics["token_rate"].mean == pytest.approx(token_rate, abs=1e-3) and len(report.rows) == 2


@pytest.mark.parametrize(("release", "systems"), [("0.1", ["theirs", "ours"]), ("0.2", ["ours", "theirs"])])
def test_ratings_are_all_there(stored, release, systems):
    ratings = Store(stored[release] / "ratings.sqlite").ratings()
    assert [(each.system, each.mos, each.smos) for each in ratings] == [(systems[0], 4, 3), (systems[1], 2, 5)]
