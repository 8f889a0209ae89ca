import json
import shutil

import jiwer
import pytest
import soundfile
import torch

from varstok.audio.reading import read_resampled
from varstok_recipes.corpora import read_corpus
from varstok_recipes.corpora.labelling.transcripts import find_clips, transcribe_recordings

RATE = 16000


@pytest.fixture(scope="module")
def speeches(clips):
    return [read_resampled(clip, RATE) for clip in clips]


@pytest.fixture
def talk(speeches, tmp_path):
    """A folder with one recording of three sentences."""
    (tmp_path / "me").mkdir()
    gap = torch.zeros(3 * RATE // 2)
    soundfile.write(tmp_path / "me/my talk é.flac", torch.cat([speeches[1], gap, speeches[4], gap, speeches[2]]), RATE)
    return tmp_path / "me"


def test_a_long_recording_is_cut_in_pauses_and_its_music_is_left_out(speeches):
    music = 0.1 * torch.sin(torch.arange(4 * RATE) / 8) * torch.sin(torch.arange(4 * RATE) / 50)
    recording = torch.cat([music, *speeches, *speeches])
    times = find_clips(recording, RATE)
    assert len(times) >= 5 and times[0][0] >= 3.95
    assert all(2 < end - start < 11.5 for start, end in times)
    clips = [recording[round(start * RATE) : round(end * RATE)] for start, end in times]
    speech = recording[4 * RATE :]
    assert torch.cat(clips).norm().item() == pytest.approx(speech.norm().item(), rel=0.01)
    assert all(max(clip[:400].std(), clip[-400:].std()) < 0.2 * speech.std() for clip in clips)


def test_a_stopped_run_goes_on_and_corrections_stay(talk):
    heard, folder = [], talk / "run/transcribed"

    def transcribe(waveform, rate):
        heard.append(len(waveform))
        if len(heard) == 3:
            raise KeyboardInterrupt
        return f"This is the clip number {len(heard)}, Zoë."

    def run():
        return transcribe_recordings(read_corpus(talk).utterances, folder, lambda: transcribe)

    with pytest.raises(KeyboardInterrupt):
        run()
    manifest = folder / "manifest.jsonl"
    first, _ = manifest.read_text(encoding="utf-8").splitlines()
    manifest.write_text(first.replace("1, Zoë", "one, Zoë"), encoding="utf-16")
    texts = ["This is the clip number one, Zoë.", "This is the clip number 4, Zoë."]
    assert [each.text for each in run().utterances] == [each.text for each in run().utterances] == texts
    assert [each.text for each in read_corpus(manifest).utterances] == texts
    assert len(heard) == 4


def test_what_has_no_speech_or_no_fitting_words_is_listed(talk, tmp_path):
    soundfile.write(talk / "silent.wav", torch.zeros(RATE), RATE)
    (talk / "broken.wav").write_text("not audio")
    said = iter(["Thank you. " * 40, "These words will do for it.", ""])
    corpus = transcribe_recordings(read_corpus(talk).utterances, tmp_path / "out", lambda: lambda *_: next(said))
    assert [(each.speaker, each.text) for each in corpus.utterances] == [("me", "These words will do for it.")]
    assert len(corpus.skipped) == 4


def test_a_corpus_without_text_is_described_and_refused_before_any_computing(cli, talk, tmp_path):
    status, _, errors = cli("recipe", "small", "--corpus", talk, "--out", tmp_path / "run")
    assert status == 1 and not (tmp_path / "run").exists()
    assert "found 1 recording of 1 speaker, 0 with text" in errors and "add --transcribe" in errors


def test_one_untranscribed_file_fine_tunes_the_shipped_model(cli, talk, clips, whisper_tiny, tmp_path):
    recording, out = shutil.move(talk / "my talk é.flac", tmp_path), tmp_path / "run"
    options = ["--transcribe", "--whisper", whisper_tiny, "--set", "tts_training={steps: 1, augmented_copies: 1}"]
    status, _, errors = cli("recipe", "small", "--init", "shipped", "--corpus", recording, "--out", out, *options)
    assert status == 0, errors
    rows = (out / "transcribed/manifest.jsonl").read_text(encoding="utf-8").splitlines()
    heard = ["".join(c for c in json.loads(row)["text"].lower() if c not in ".,").replace("-", " ") for row in rows]
    assert jiwer.wer([clips[n].with_suffix(".txt").read_text().lower().strip() for n in (1, 4, 2)], heard) < 0.35
    assert cli("speak", "--model", out / "model", "--text", "Hi.", "--out", tmp_path / "hi.wav")[0] == 0


def test_recordings_in_another_language_than_the_assumed_one_are_refused(cli, shared, whisper_tiny, tmp_path):
    german = shared / "speech/wideband/common-voice/de_23828124.opus"
    command = ["recipe", "small", "--init", "shipped", "--corpus", german, "--out", tmp_path / "run"]
    status, _, errors = cli(*command, "--transcribe", "--whisper", whisper_tiny)
    assert status == 1 and "sound like German" in errors and "--language de" in errors
