import math

import pytest
import torch

from varstok import Tokenizer
from varstok.codecs.source_filter.networks.phone_classes import PhoneClasses, frame_offsets
from varstok.codecs.source_filter.networks.voice import ENVELOPE_SCALE, pace
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS, FEATURES

RIPPLE = torch.cos(5 * math.pi * (torch.arange(ENVELOPE_POINTS) + 0.5) / ENVELOPE_POINTS)


@pytest.fixture
def groups():
    """Silence, two states in the first group, and one in the second."""
    groups = PhoneClasses(phone_states=4, groups=2)
    groups.members.copy_(torch.tensor([[0, 0], [1, 0], [1, 0], [0, 1]]))
    groups.typical.normal_(generator=torch.Generator().manual_seed(0))
    return groups


def typical_speech(groups, frames_of_each_state):
    phones = torch.eye(4).repeat_interleave(torch.tensor(frames_of_each_state), dim=0)[None]
    features = torch.zeros(1, phones.shape[1], FEATURES)
    features[..., ENVELOPE] = phones @ groups.typical
    return features, phones


@pytest.mark.parametrize("frames", [[5, 90, 1, 5], [0, 1, 90, 0], [9, 0, 0, 0]])
def test_the_typical_voice_has_no_offsets_whatever_it_says(groups, frames):
    assert groups.offsets(*typical_speech(groups, frames)).abs().max() < 1e-4


@pytest.mark.parametrize(("frames", "trust"), [(2, 0.5), (398, 0.995)])
def test_a_groups_offsets_is_trusted_by_its_length_and_leaves_the_rest_alone(groups, frames, trust):
    typical, phones = typical_speech(groups, [10, frames, frames, 10])
    features = typical.clone()
    features[:, :-10, ENVELOPE] += ENVELOPE_SCALE * RIPPLE
    offsets = groups.offsets(features, phones)
    expected = torch.outer(torch.tensor([trust, 0]), RIPPLE)
    torch.testing.assert_close(frame_offsets(torch.eye(2)[None], offsets)[0], expected, atol=1e-4, rtol=0)
    left = (groups.remove_offsets(features, phones, offsets) - typical)[0, :, 0] / ENVELOPE_SCALE / RIPPLE[0]
    assert left[[0, 10, -1]].tolist() == pytest.approx([1, 1 - trust, 0], abs=1e-4)


@torch.no_grad()
def test_the_shipped_decoder_comes_closer_with_the_offsets(speech):
    tokenizer = Tokenizer.load()
    codec, tokens = tokenizer.codec, tokenizer.encode(speech, tokenizer.sample_rate)
    frames = codec.quantizer.codebook[tokens.codes.repeat_interleave(tokens.durations)][None]
    voice, true = (
        tokens.voice[None, : codec.voice_encoder.size + codec.phone_classes.size],
        analyse_at_speech_level(speech)[:, ENVELOPE],
    )
    neutral = voice * (torch.arange(voice.shape[1]) < codec.voice_encoder.size)
    with_offsets, without = ((codec.decoder(frames, each).envelope - true).abs().mean() for each in (voice, neutral))
    assert with_offsets < 0.97 * without


def test_pace_follows_the_sounds_and_not_the_pauses():
    def phones(frames_of_a_sound, silence=0):
        sounds = (torch.arange(100) % 3 + 1).repeat_interleave(frames_of_a_sound)
        return torch.eye(4)[torch.cat([sounds, torch.zeros(silence).long()])]

    assert pace(phones(3)) - pace(phones(4)) == pytest.approx(math.log(4 / 3), abs=0.01)
    assert pace(phones(3, silence=500)) == pytest.approx(pace(phones(3)), abs=0.02)
    assert pace(torch.eye(4)[[0, 0, 0]]) == pytest.approx(0, abs=1e-6)
