import pytest
import torch
from scipy import signal

from varstok import Tokenizer
from varstok.audio.reading import read_resampled, resample
from varstok.codecs.source_filter.networks.gan_postfilter import NOISE_SIZE, GanPostfilter
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import averages, pitch_skew
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level, known_points
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    FEATURES,
    HOP,
    PERIODICITY,
    PITCH,
    SPECTRUM_POINTS,
    TREBLE,
    point_hertz,
)
from varstok.codecs.source_filter.signal.postfilter import DriftCorrection
from varstok.codecs.source_filter.signal.synthesis import unit_noise
from varstok.config import NetworkSize

RATE = 24_000
# Each bound with this mark stands beside a looser one that passes, so that getting worse shows.
not_reached = pytest.mark.xfail(reason="the shipped weights fall short of this", raises=AssertionError, strict=True)


@pytest.fixture(scope="module")
def shipped():
    return Tokenizer.load()


@pytest.fixture(scope="module")
def wideband(clips):
    """Four seconds of 16 kHz speech, with its 4.5 to 6 kHz repeated up to 12 kHz."""
    spectrum = torch.fft.rfft(read_resampled(clips[1], RATE).repeat(2)[:96_000])
    spectrum[24_000:48_000] = spectrum[18_000:24_000].repeat(4)
    return torch.fft.irfft(spectrum)


def through(waveform, rate):
    return resample(resample(waveform, RATE, rate), rate, RATE)


def decibels(waveform, low, high):
    hertz, power = signal.welch(waveform.numpy(), RATE, nperseg=480)
    return 10 * torch.tensor(power[(low <= hertz) & (hertz < high)].mean()).log10().item()


@pytest.mark.parametrize("rate", [8_000, 11_025, 16_000])
def test_the_end_of_the_band_is_found(wideband, rate):
    known = known_points(analyse_at_speech_level(through(wideband, rate)))
    assert 0.8 * rate / 2 < point_hertz(known - 1) < 0.96 * rate / 2


def test_a_full_band_is_known_however_dull(wideband):
    dull = torch.from_numpy(signal.lfilter([1], [1, -0.7], wideband.numpy())).float()
    noise = torch.randn(RATE, generator=torch.Generator().manual_seed(0))
    assert known_points(analyse_at_speech_level(noise)) == SPECTRUM_POINTS
    assert point_hertz(known_points(analyse_at_speech_level(dull))) > 10_000


def test_filling_keeps_what_is_known_and_follows_what_was_measured():
    levels = torch.randn(4000, 1, generator=torch.Generator().manual_seed(0))
    treble, features = Treble(), torch.full((1, TREBLE.stop), -10.0)
    treble.measure(levels - torch.arange(SPECTRUM_POINTS) / 20)
    features[:, :46] = 2 - torch.arange(46) / 20
    filled = treble.fill(features, 46)
    assert torch.equal(filled[:, :46], features[:, :46]) and torch.equal(filled[:, PITCH], features[:, PITCH])
    assert filled[0, TREBLE].tolist() == pytest.approx((2 - torch.arange(64, 72) / 20).tolist(), abs=0.02)


def test_the_pitch_of_new_speech_is_the_median_which_creak_does_not_pull_down():
    features = torch.full((100, FEATURES), -3.0)
    features[:, PERIODICITY], features[:70, PITCH], features[70:, PITCH] = 1, 0.5, -0.5
    assert float(averages(features)[0, PITCH] + pitch_skew(features)) == pytest.approx(0.5)


@pytest.mark.parametrize("semitones", [-3, 0, 3])
def test_a_sentence_that_was_drawn_high_or_low_is_brought_back_and_keeps_its_last_rise(semitones):
    features, voiced = torch.zeros(200, FEATURES), torch.ones(200, 1)
    features[:, PITCH] = 0.5 + (semitones + torch.linspace(2, -2, 200)[:, None]) / 12
    features[-15:, PITCH] += 6 / 12
    whole, in_parts = DriftCorrection(0.5)(features, voiced), DriftCorrection(0.5)
    torch.testing.assert_close(torch.cat([*map(in_parts, features.split(70), voiced.split(70))]), whole)
    melody = 12 * (whole[:, PITCH] - 0.5)
    assert abs(melody.median()) < 1.5 and melody[-1] - melody[-20] > 5


@pytest.mark.parametrize("gain", [0.25, 1, 3])
def test_the_treble_has_the_level_of_the_recording_s(shipped, wideband, gain):
    spectrum = torch.fft.rfft(wideband)
    spectrum *= gain ** ((torch.arange(len(spectrum)) / 4 - 7_500) / 1_000).clamp(0, 1)
    recording = torch.fft.irfft(spectrum)
    real, made = (
        decibels(each, 8_500, 10_500) - decibels(each, 4_000, 7_000)
        for each in (recording, shipped.decode(shipped.encode(recording, RATE)))
    )
    assert made == pytest.approx(real, abs=5)


@pytest.mark.parametrize(
    ("rate", "steepest"),
    [(8_000, 7), (16_000, 10), (24_000, 10), *(pytest.param(rate, 7, marks=not_reached) for rate in (16_000, 24_000))],
)
def test_no_valley_of_the_voice_is_deepened_into_a_band(shipped, wideband, rate, steepest):
    sound = shipped.decode(shipped.encode(through(wideband, rate), RATE))
    levels = torch.tensor([decibels(sound, hertz, hertz + 250) for hertz in range(3_000, 7_250, 250)])
    assert levels.diff().abs().max() < steepest


@pytest.mark.parametrize("rate", [8_000, 16_000, 24_000])
def test_any_band_gives_full_band_speech_with_no_edge_and_no_whistle(shipped, wideband, rate):
    sound = shipped.decode(shipped.encode(through(wideband, rate), RATE))
    levels = torch.tensor([decibels(sound, hertz, hertz + 250) for hertz in range(3_000, 11_000, 250)])
    assert levels[16:].diff().abs().max() < 7 and levels.min() > decibels(sound, 100, 1_000) - 55
    spectra = torch.stft(sound, 480, window=torch.hann_window(480), return_complex=True).abs()
    pauses = 20 * spectra[:, spectra.sum(dim=0).argsort()[:100]].mean(dim=1).log10()[60:210].unfold(0, 5, 5).mean(dim=1)
    assert (pauses[2:-2] - (pauses[:-4] + pauses[4:]) / 2).max() < 5


@pytest.mark.parametrize(
    ("fault", "left"), [("noise", 0.7), ("echo", 0.82), pytest.param("echo", 0.7, marks=not_reached)]
)
@torch.no_grad()
def test_the_enhancer_brings_a_degraded_recording_closer(shipped, speech, fault, left):
    clean, random = speech[:96_000], torch.Generator().manual_seed(0)
    noise = torch.randn(len(clean), generator=random)
    echo = torch.cat([torch.ones(1), 0.04 * noise[:12_000] * 1e-3 ** (torch.arange(12_000) / 12_000)])
    degraded = clean + 0.3 * clean.std() * noise if fault == "noise" else torch.tensor(signal.convolve(clean, echo))
    true, heard = (analyse_at_speech_level(each[: len(clean)]) for each in (clean, degraded))
    before, after, harm = (
        (each - true)[:, ENVELOPE][:, :58].abs().mean() for each in (heard, *map(shipped.codec.enhance, (heard, true)))
    )
    assert after < left * before and harm < 0.1


@torch.no_grad()
def test_a_gan_postfilter_starts_near_the_sum_of_its_sources_and_sees_only_its_reach():
    torch.manual_seed(0)
    gan_postfilter, frames = GanPostfilter(NetworkSize(width=16, layers=2)), 40
    sources, features = torch.randn(1, 2, frames * HOP), torch.zeros(1, frames, TREBLE.stop)
    noise, plain = unit_noise(1, frames, NOISE_SIZE), sources.sum(dim=1)[:, HOP:-HOP]
    assert (gan_postfilter(sources, features, noise)[:, HOP:-HOP] - plain).norm() < 0.1 * plain.norm()
    gan_postfilter.head.weight.normal_(std=0.1)
    whole, start = gan_postfilter(sources, features, noise), 20 - gan_postfilter.reach
    late = gan_postfilter(sources[..., start * HOP :], features[:, start:], noise[:, start:])
    torch.testing.assert_close(late[:, gan_postfilter.reach * HOP :], whole[:, 20 * HOP :], atol=1e-4, rtol=0)
