import math
import threading
from contextlib import nullcontext

import pytest
import torch
from pystoi import stoi

from varstok import Tokenizer, devices
from varstok.codecs.source_filter import codec, renderer
from varstok.codecs.source_filter.networks.voice import averages
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse_at_speech_level, speech_level
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    ENVELOPE_POINTS,
    FEATURES,
    HOP,
    REFERENCE_PITCH,
    SAMPLE_RATE,
)
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok.codecs.source_filter.signal.postfilter import postfilter
from varstok.codecs.source_filter.signal.synthesis import FilterSynthesizer
from varstok.config import PostfilterConfig


@pytest.fixture(scope="module")
def shipped():
    return Tokenizer.load()


@pytest.fixture(scope="module")
def features(speech):
    return analyse_at_speech_level(speech)[:, :FEATURES]


def synthesize(features):
    synthesizer = FilterSynthesizer()
    return torch.cat([synthesizer.push(features), synthesizer.finish()], dim=1).sum(dim=0)


@pytest.mark.parametrize("hertz", [70, 130, 240, 480])
def test_the_pitch_of_a_sawtooth_is_found(hertz):
    octaves, voiced = track_pitch((torch.arange(SAMPLE_RATE) * hertz / SAMPLE_RATE % 1 - 0.5) * 0.2)
    assert voiced[3:-3].all() and (octaves[3:-3] - math.log2(hertz / REFERENCE_PITCH)).abs().max() < 0.02


def test_noise_has_no_pitch():
    assert not track_pitch(0.1 * torch.randn(SAMPLE_RATE, generator=torch.Generator().manual_seed(0)))[1].any()


def test_true_features_give_the_speech_back(speech, features):
    sound = synthesize(features)
    assert speech_level(sound) == pytest.approx(SPEECH_LEVEL, rel=0.15)
    assert stoi(speech.numpy(), sound.numpy(), SAMPLE_RATE) > 0.85


def test_a_pulse_builds_up_before_its_peak_which_points_down():
    flat, periodic, pitch = torch.full((30, ENVELOPE_POINTS), -3.0), torch.ones(30, 6), torch.full((30, 1), -1.0)
    sound = synthesize(torch.cat([flat, periodic, pitch], dim=1))
    peak = 10 * HOP + int(sound[10 * HOP : 11 * HOP].abs().argmax())
    before, after = sound[peak - 60 : peak - 8], sound[peak + 8 : peak + 60]
    assert sound[peak] < 0 and before.norm() > 2 * after.norm()


def test_the_postfilter_sharpens_resonances_and_keeps_the_level(features):
    mean, noise = averages(features)[:, ENVELOPE], torch.zeros(len(features), ENVELOPE_POINTS)
    sharp = postfilter(features, mean, noise, PostfilterConfig(transitions=0))
    assert sharp[:, ENVELOPE].diff().std() > 1.4 * features[:, ENVELOPE].diff().std()
    assert 0.85 < synthesize(sharp).std() / synthesize(features).std() < 1.15
    off = PostfilterConfig(transitions=0, resonances=0, voice=0, flutter=0, breathiness=1)
    torch.testing.assert_close(postfilter(features, mean, noise + 1, off), features)


@pytest.mark.parametrize("gain", [1, 0.01])
def test_the_round_trip_keeps_the_words_the_level_and_the_rate(shipped, speech, gain):
    tokens = shipped.encode(speech * gain, SAMPLE_RATE)
    sound = shipped.decode(tokens)
    assert 25 < tokens.rate < 42 and len(tokens.durations.unique()) == 4
    assert 0.7 < sound.std() / (speech.std() * gain) < 1.3
    assert stoi(speech.numpy(), sound.numpy(), SAMPLE_RATE) > 0.7


@pytest.mark.parametrize("samples", [1, 2, HOP - 1, HOP, HOP + 1, 4800])
def test_short_clips_and_silence_round_trip_to_their_length(shipped, speech, samples):
    for clip in (speech[24_000:][:samples], torch.zeros(samples)):
        sound = shipped.decode(shipped.encode(clip, SAMPLE_RATE))
        assert len(sound) == samples and sound.abs().max() <= 20 * clip.abs().max() + 1e-4


def test_a_stream_is_the_sound_of_one_pass(shipped, speech):
    tokens = shipped.encode(speech[:72_000], SAMPLE_RATE)
    frames = shipped.codec.quantizer.codebook[tokens.codes.repeat_interleave(tokens.durations)]
    renderer = shipped.codec.renderer(tokens.voice)
    streamed = torch.cat([*map(renderer.push, frames.tensor_split([1, 3, 40, 41, 150])), renderer.finish()])
    torch.testing.assert_close(streamed, shipped.decode(tokens), atol=1e-3, rtol=0)


def test_the_networks_work_grows_linearly_and_their_input_stays_bounded(speech):
    tokenizer, seen = Tokenizer.load(), []
    for network in (tokenizer.codec.encoder, tokenizer.codec.decoder):
        network.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].shape[1]))
    long = speech.repeat(12)
    assert len(tokenizer.decode(tokenizer.encode(long, SAMPLE_RATE))) == len(long)
    assert max(seen) < 1600 and 2 <= sum(seen) / (len(long) / HOP) < 2.2


def test_windows_leave_no_seam_in_the_frames(shipped, features, monkeypatch):
    with torch.no_grad():
        phones = shipped.codec.recognize(features).exp()
        whole = shipped.codec.embed_features(features, phones)
        monkeypatch.setattr(codec, "WINDOW_FRAMES", 100)
        torch.testing.assert_close(shipped.codec.recognize(features).exp(), phones, atol=1e-4, rtol=0)
        torch.testing.assert_close(shipped.codec.embed_features(features, phones), whole, atol=1e-4, rtol=0)


def test_a_long_clip_is_the_same_on_one_core_and_on_two(shipped, speech, monkeypatch):
    monkeypatch.setattr(codec, "WINDOW_FRAMES", 100)
    monkeypatch.setattr(renderer, "WINDOW_FRAMES", 100)
    results, threads = [], set()
    networks = shipped.codec.encoder, shipped.codec.decoder
    hooks = [each.register_forward_hook(lambda *_: threads.add(threading.get_ident())) for each in networks]
    for cores in (1, 2):
        monkeypatch.setattr(torch, "get_num_threads", lambda cores=cores: cores)
        monkeypatch.setattr(devices, "one_thread", nullcontext)
        tokens = shipped.encode(speech, SAMPLE_RATE)
        results.append((tokens.ids, shipped.decode(tokens)))
        assert (len(threads) > 1) == (cores > 1)
    for hook in hooks:
        hook.remove()
    torch.testing.assert_close(*results, atol=1e-4, rtol=0)
