from copy import deepcopy

import pytest
import torch

from varstok.audio.reading import read_audio, resample
from varstok.codecs.waveform.codec import WaveformCodec
from varstok_recipes.recipe import load_recipe
from varstok_recipes.waveform.filterbank import shorten_filterbank, start_as_filterbank

BANDS, PITCH_BANDS = 42, 10
TIME = torch.arange(9600) / 24_000


def filterbank_codec(*changes):
    codec = WaveformCodec(load_recipe("quick-cpu", changes).tokenizer)
    start_as_filterbank(codec, is_new=True)
    return codec


@pytest.fixture(scope="module")
def codec():
    return filterbank_codec()


def levels(codec, waveform):
    """(steps, bands), with the pitch's bands first."""
    outputs = -codec.encoder.convolutions[:-1](waveform[None, :, None])[0, 3:-3, : 3 * BANDS].float()
    return outputs.unflatten(1, (3, BANDS)).sum(dim=1).roll(PITCH_BANDS, dims=1)


@pytest.mark.parametrize(("hertz", "band"), [(110, 1), (215, 4), (355, 8), (1000, 15), (3000, 26), (8000, 38)])
def test_a_tone_lights_its_own_band_steadily(codec, hertz, band):
    heard = levels(codec, 0.002 * torch.sin(2 * torch.pi * hertz * TIME))
    assert abs(heard.mean(dim=0).argmax() - band) <= 1
    assert heard[:, band].std() < 0.1 * heard[:, band].mean()


def test_levels_rise_about_evenly_over_forty_decibels(codec):
    tone = torch.sin(2 * torch.pi * 1000 * TIME)
    steps = torch.stack([levels(codec, gain * tone).mean(dim=0).max() for gain in torch.logspace(-3.5, -1.5, 5)]).diff()
    assert 0 < steps.max() < 2 * steps.min()


def test_it_survives_half_precision_weights_and_bfloat16(codec, clips):
    speech = resample(*read_audio(clips[1]), 24_000)[:24_000]
    exact = levels(codec, speech)
    with torch.autocast("cpu", torch.bfloat16):
        rounded = levels(filterbank_codec().half().float(), speech)
    assert (rounded - exact).abs().mean() < 0.05 * exact.std()


def test_only_an_encoder_with_room_is_frozen(codec, capsys):
    assert [each.requires_grad for each in codec.encoder.convolutions.parameters()][-3:] == [False, True, True]
    assert all(each.requires_grad for each in filterbank_codec("tokenizer.network.strides=[2, 4, 5, 8]").parameters())
    assert "no room" in capsys.readouterr().out


@pytest.mark.parametrize(("gain", "samples", "alike"), [(1, 24_000, 75), (0.003, 24_000, 75), (1, 24_010, 60)])
def test_the_shortened_encoder_gives_the_same_frames(codec, clips, gain, samples, alike):
    speech = gain * resample(*read_audio(clips[1]), 24_000)[:samples]
    short, whole = deepcopy(codec.encoder), codec.encoder(speech[None])[0]
    shorten_filterbank(short)
    assert short.convolutions[0].stride == (32,)
    for frames in (short.embed(speech), short.embed_batch([speech])[0]):
        assert frames.shape == whole.shape
        torch.testing.assert_close(frames[:alike], whole[:alike], atol=1e-3, rtol=0)


def test_an_encoder_that_has_learned_since_is_not_shortened(codec):
    encoder = deepcopy(codec.encoder)
    encoder.convolutions[3].weight[0, 5, 0] = 0.01
    shorten_filterbank(encoder)
    assert encoder.convolutions[0].stride == (1,)
