import numpy as np
import pytest
import soundfile
import torch

from varstok import VarstokError
from varstok.audio.reading import read_resampled
from varstok_tts.voices.preparation import LOUDNESS_DB, SEARCH_SECONDS, prepare_prompt

RATE = 16000


@pytest.fixture(scope="module")
def speeches(clips):
    return sorted((read_resampled(clip, RATE) for clip in clips), key=len)


@pytest.fixture(scope="module")
def speech(speeches):
    return speeches[0]


def prepare(waveform, **options):
    return prepare_prompt((waveform, RATE), RATE, **options)


def noise(seconds, level):
    return level * torch.randn(round(seconds * RATE), generator=torch.Generator().manual_seed(0))


def decibels(waveform):
    return 10 * waveform.square().mean().log10().item()


def likeness(first, second):
    """The highest normalised correlation over all shifts."""
    size = len(first) + len(second)
    product = torch.fft.irfft(torch.fft.rfft(first, size) * torch.fft.rfft(second, size).conj(), size)
    return (product.abs().max() / first.norm() / second.norm()).item()


def test_a_short_clean_clip_is_kept_nearly_whole(speech):
    prompt = prepare(speech)
    assert len(prompt) > 0.8 * len(speech)
    assert likeness(prompt, speech - speech.mean()) > 0.995


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x * 0.002,
        lambda x: (x * 3 / x.abs().max()).clamp(-1, 1),
        lambda x: x * 0.3 + 0.4,
        lambda x: torch.stack([torch.zeros_like(x), x]),
        lambda x: torch.stack([x, -x], 1),
        lambda x: (x.numpy() * 32767).astype(np.int16),
        lambda x: torch.cat([torch.zeros(8 * RATE), x, torch.zeros(5 * RATE)]),
        lambda x: torch.cat([noise(3, 1e-3), noise(0.03, 0.5), noise(20, 1e-3), x]),
    ],
    ids=["quiet", "clipped", "offset", "one channel", "opposite phase", "integers", "silence", "hiss and a click"],
)
def test_a_spoiled_recording_gives_the_same_speech_at_normal_loudness(speech, spoil):
    clean, prompt = prepare(speech), prepare(spoil(speech))
    assert likeness(prompt, clean) > 0.95
    assert abs(len(prompt) - len(clean)) < 0.4 * RATE
    assert abs(decibels(prompt) - LOUDNESS_DB) < 2.5
    assert abs(prompt.mean()) < 1e-3


def test_a_long_recording_gives_a_few_seconds_that_end_in_a_pause(speeches):
    phrase = prepare(speeches[0])[: round(1.6 * RATE)]
    prompt = prepare(torch.cat([phrase, noise(0.3, 1e-4)]).repeat(30))
    assert 2.2 < len(prompt) / RATE < 4.3
    assert decibels(prompt[-800:]) < LOUDNESS_DB - 30


def test_only_the_start_of_a_very_long_file_is_read(speeches, tmp_path):
    passage = torch.cat(speeches)
    long = passage.repeat(round(SEARCH_SECONDS + 100) * RATE // len(passage))
    long[-1] = torch.nan  # would be refused, if it were reached
    soundfile.write(tmp_path / "long.wav", long, RATE, "FLOAT")
    assert 2.2 < len(prepare_prompt(tmp_path / "long.wav", 24000)) / 24000 < 4.3


def test_keep_whole_trims_only_the_ends_and_has_a_limit(speeches):
    silence = torch.zeros(2 * RATE)
    inner = torch.cat([speeches[-1], silence, speeches[0]])
    assert 0 <= len(inner) - len(prepare(torch.cat([silence, inner, silence]), keep_whole=True)) < 0.7 * RATE
    with pytest.raises(VarstokError, match="limit of 30 s"):
        prepare(inner.repeat(4), keep_whole=True)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda x: x[: RATE - 1], "lasts only 0.99 s"),
        (lambda x: torch.cat([x[RATE : RATE + 6000], torch.zeros(4 * RATE)]), "under a second"),
        (lambda x: x * 0, "silent"),
        (lambda x: x * 0 + 0.3, "silent"),
        (lambda x: noise(3, 1e-3), "silent"),
        (lambda x: x.index_fill(0, torch.tensor([9]), torch.nan), "NaN"),
        (lambda x: x[:0], "no samples"),
    ],
)
def test_an_unusable_prompt_is_refused(speech, spoil, cause):
    with pytest.raises(VarstokError, match=cause):
        prepare(spoil(speech))
