import numpy as np
import pytest
import torch
from transformers import Wav2Vec2Config, Wav2Vec2Model

from varstok_eval.scorers.base import CannotScore, Clip
from varstok_eval.scorers.naturalness import FrechetDistance
from varstok_eval.scorers.pitch import PitchError, TrebleError


@pytest.fixture(scope="module")
def wav2vec2(tmp_path_factory):
    torch.manual_seed(0)
    sizes = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 1, "intermediate_size": 16}
    folder = tmp_path_factory.mktemp("wav2vec2")
    Wav2Vec2Model(Wav2Vec2Config(conv_dim=[24] * 7, **sizes)).save_pretrained(folder)
    return str(folder)


def test_distance_grows_with_the_damage_and_ignores_the_level(wav2vec2, clips, noisy):
    scorer, real = FrechetDistance(wav2vec2, "cpu"), [Clip.read(clip) for clip in clips[:2]]
    quiet = scorer.between([Clip(clip.waveform / 10, clip.rate) for clip in real], real)
    light, heavy = (scorer.between([noisy(clip, decibels) for clip in real], real) for decibels in (20, 0))
    assert quiet < light / 100 and light < heavy / 2


def test_a_report_has_the_distance_and_counts_what_is_missing(wav2vec2, speech, noisy, write, evaluate, cli, tmp_path):
    write("real.wav", speech)
    write("system/a.wav", noisy(speech, 5))
    (tmp_path / "a.lst").write_text("a||real.wav|One.|real.wav\nb||real.wav|Two.|real.wav\n")
    command = ["tts", "--outputs", tmp_path / "system", "--metrics", "distance", "--wav2vec2", wav2vec2, "--list"]
    metric = evaluate(*command, tmp_path / "a.lst")["metrics"]["distance"]
    assert metric["mean"] > 0.01 and (metric["count"], metric["failures"]) == (2, 1)
    (tmp_path / "b.lst").write_text("a||real.wav|One.\n")
    assert "needs a recording" in cli("evaluate", *command, tmp_path / "b.lst", "--out", tmp_path / "b.json")[2]


def test_pitch_error_is_in_semitones():
    low, high = (Clip(torch.arange(24_000) * hertz / 24_000 % 1 - 0.5, 24_000) for hertz in (100, 150))
    assert PitchError().score(high, low, "")["pitch"] == pytest.approx(7.02, abs=0.1)


def test_treble_error_is_in_decibels_and_needs_a_wideband_reference(speech):
    white = np.random.default_rng(0).normal(size=24_000)
    dull = np.fft.irfft(np.fft.rfft(white) * np.where(np.arange(12_001) > 8_000, 0.1, 1))
    made, wanted = (Clip(torch.tensor(each).float(), 24_000) for each in (dull, white))
    assert TrebleError().score(made, wanted, "")["treble"] == pytest.approx(20, abs=0.01)
    with pytest.raises(CannotScore):
        TrebleError().score(made, speech, "")
