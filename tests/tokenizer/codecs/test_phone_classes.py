import math

import pytest
import torch

from varstok import Tokenizer
from varstok.codecs.source_filter.networks.speaker_embedding import PhoneClasses, SpeakerEmbedding, frame_offsets
from varstok.codecs.source_filter.networks.voice import ENVELOPE_SCALE, averages, pace, relative
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS, FEATURES
from varstok.config import SourceFilterConfig

RIPPLE = torch.cos(5 * math.pi * (torch.arange(ENVELOPE_POINTS) + 0.5) / ENVELOPE_POINTS)


@pytest.fixture
def classes():
    """Silence, two states in the first class, and one in the second."""
    classes = PhoneClasses(phone_states=4, classes=2)
    classes.members.copy_(torch.tensor([[0, 0], [1, 0], [1, 0], [0, 1]]))
    classes.typical.normal_(generator=torch.Generator().manual_seed(0))
    return classes


def typical_speech(classes, frames_of_each_state):
    phones = torch.eye(4).repeat_interleave(torch.tensor(frames_of_each_state), dim=0)[None]
    features = torch.zeros(1, phones.shape[1], FEATURES)
    features[..., ENVELOPE] = phones @ classes.typical
    return features, phones


@pytest.mark.parametrize("frames", [[5, 90, 1, 5], [0, 1, 90, 0], [9, 0, 0, 0]])
def test_the_typical_voice_has_no_offsets_whatever_it_says(classes, frames):
    assert classes.offsets(*typical_speech(classes, frames)).abs().max() < 1e-4


@pytest.mark.parametrize(("frames", "trust"), [(2, 0.5), (398, 0.995)])
def test_a_class_s_offsets_are_trusted_by_its_length_and_leave_the_rest_alone(classes, frames, trust):
    typical, phones = typical_speech(classes, [10, frames, frames, 10])
    features = typical.clone()
    features[:, :-10, ENVELOPE] += ENVELOPE_SCALE * RIPPLE
    offsets = classes.offsets(features, phones)
    expected = torch.outer(torch.tensor([trust, 0]), RIPPLE)
    torch.testing.assert_close(frame_offsets(torch.eye(2)[None], offsets)[0], expected, atol=1e-4, rtol=0)
    left = (classes.remove_offsets(features, phones, offsets) - typical)[0, :, 0] / ENVELOPE_SCALE / RIPPLE[0]
    assert left[[0, 10, -1]].tolist() == pytest.approx([1, 1 - trust, 0], abs=1e-4)


@torch.no_grad()
def test_the_shipped_decoder_comes_closer_with_the_offsets(speech):
    tokenizer = Tokenizer.load()
    codec, tokens = tokenizer.codec, tokenizer.encode(speech, tokenizer.sample_rate)
    frames, speaker = tokenizer.features(tokens)[None], codec.unpack_voice(tokens.voice)
    true, offsets = analyse_at_speech_level(speech)[:, ENVELOPE], speaker.cepstral_offsets[None]
    with_offsets, without = (
        (codec.decoder(frames, speaker.summary[None], each).envelope - true).abs().mean()
        for each in (offsets, 0 * offsets)
    )
    assert with_offsets < 0.97 * without


def test_pace_follows_the_sounds_and_not_the_pauses():
    def phones(frames_of_a_sound, silence=0):
        sounds = (torch.arange(100) % 3 + 1).repeat_interleave(frames_of_a_sound)
        return torch.eye(4)[torch.cat([sounds, torch.zeros(silence).long()])]

    assert pace(phones(3)) - pace(phones(4)) == pytest.approx(math.log(4 / 3), abs=0.01)
    assert pace(phones(3, silence=500)) == pytest.approx(pace(phones(3)), abs=0.02)
    assert pace(torch.eye(4)[[0, 0, 0]]) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("full_band", "sizes"), [({}, [64, 1, 62, 448, 16, 1, 1, 1]), (None, [64, 1, 62, 448, 0, 0, 1, 1])]
)
def test_the_speaker_embedding_keeps_its_stored_order(full_band, sizes):
    voice = torch.arange(float(sum(sizes)))
    speaker = SpeakerEmbedding.unpack(voice, SourceFilterConfig(full_band=full_band))
    assert list(map(len, speaker)) == sizes and torch.equal(speaker.pack(), voice)
    assert (speaker.pitch, speaker.pace, speaker.log_gain) == (64, voice[-2], voice[-1])


@torch.no_grad()
def test_the_forward_pass_of_training_gives_the_tokens_of_encoding(speech):
    tokenizer = Tokenizer.load()
    codec, tokens = tokenizer.codec, tokenizer.encode(speech[:48_000], tokenizer.sample_rate)
    features = codec.enhance(analyse_at_speech_level(speech[:48_000]))[:, :FEATURES]
    speaker = codec.unpack_voice(tokens.voice)
    inputs = [relative(features, averages(features)), codec.recognize(features).exp()]
    decoded, quantized = codec(*(each[None] for each in [*inputs, speaker.summary, speaker.cepstral_offsets]))
    assert torch.equal(quantized.ids[0, : quantized.counts[0]], tokens.ids)
    assert (decoded.envelope[0] - features[:, ENVELOPE]).abs().median() < 0.5
