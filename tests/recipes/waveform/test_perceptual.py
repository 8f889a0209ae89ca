import pytest
import torch

from varstok.audio.reading import read_audio, resample
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level
from varstok.model_folder import load_codec
from varstok_recipes.waveform.perceptual import PerceptualLoss


@pytest.fixture(scope="module")
def loss():
    return PerceptualLoss()


@pytest.fixture(scope="module")
def speech(clips):
    return resample(*read_audio(clips[0]), 24_000)[None, 24_000:120_000]


@pytest.mark.parametrize("gain", [0.5, 3])
def test_its_rough_features_let_the_recognizer_hear_the_same_phones(loss, speech, gain):
    codec = load_codec(None)
    proper = codec.recognize(codec.enhance(analyse_at_speech_level(speech[0]))).argmax(dim=1)
    rough = loss.recognizer.head(*loss.states(gain * speech))[0].argmax(dim=1)
    assert ((rough + 1) // 2 == (proper + 1) // 2).float().mean() > 0.7


def test_lost_phases_cost_far_less_than_other_words(loss, speech):
    window = torch.hann_window(256)
    spectra = torch.stft(speech, 256, 64, window=window, return_complex=True)
    phases = 2 * torch.pi * torch.rand(spectra.shape, generator=torch.Generator().manual_seed(0))
    whispered = torch.istft(torch.polar(2 * spectra.abs(), phases), 256, 64, window=window, length=speech.shape[1])
    assert loss(speech, speech) == 0
    assert loss(speech, whispered) < 0.6 * loss(speech, speech.roll(24_000, 1))


def test_silence_has_finite_gradients_and_the_recognizer_has_none(loss):
    made = torch.zeros(2, 3200, requires_grad=True)
    real = torch.stack([torch.zeros(3200), 0.1 * torch.arange(3200.0).sin()])
    with torch.autocast("cpu", torch.bfloat16):
        loss(real, made).backward()
    assert made.grad.isfinite().all() and all(each.grad is None for each in loss.parameters())
