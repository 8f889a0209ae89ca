from itertools import pairwise

import pytest
import torch
from torch import nn

from varstok import Tokenizer
from varstok.codecs.waveform import codec, encoder


def render(codec, frames, cuts):
    stream = codec.renderer(torch.zeros(0))
    return [stream.push(frames[start:stop]) for start, stop in pairwise([0, *cuts, len(frames)])] + [stream.finish()]


@pytest.fixture(scope="module")
def frames(tiny_tokenizer, speech):
    return tiny_tokenizer.codec.embed(speech)[0]


@pytest.mark.parametrize("network", [{}, {"strides": (4, 5, 5, 6)}, {"bidirectional": True}])
@pytest.mark.parametrize("samples", [144_001, 200_000])
def test_encoding_in_windows_equals_encoding_at_once(network, samples, tiny_codec, speech, monkeypatch):
    monkeypatch.setattr(encoder, "SEQUENCE_WINDOW_FRAMES", 150)
    codec = tiny_codec(**network)
    with torch.no_grad():
        torch.testing.assert_close(codec.embed(speech[:samples])[0], codec.encoder(speech[None, :samples])[0])


@pytest.mark.parametrize("length", [1, 95, 96, 750])
def test_one_push_is_decoded_exactly(length, tiny_tokenizer, frames):
    codec = tiny_tokenizer.codec
    with torch.no_grad():
        assert torch.equal(torch.cat(render(codec, frames[:length], [])), codec.decoder(frames[None, :length])[0])


@pytest.mark.parametrize("cuts", [range(3, 750, 3), [0, 100, 100, 749], [400]])
def test_windows_cover_all_that_the_convolutions_see(cuts, tiny_codec, frames, monkeypatch):
    """Without the layers that see a whole window, any way of cutting the stream gives the same samples."""
    monkeypatch.setattr("varstok.codecs.waveform.codec.MAX_STEP_FRAMES", 300)
    codec = tiny_codec(decoder_layers=12)
    context = codec.decoder.backbone.context
    context[2] = context[5] = nn.Identity()
    for block in (*context[:2], *context[3:5]):
        block.norm1 = block.norm2 = nn.Identity()
    with torch.no_grad():
        torch.testing.assert_close(torch.cat(render(codec, frames, cuts)), codec.decoder(frames[None])[0])


def test_windows_that_disagree_are_joined_without_a_step():
    levels = iter(range(100))
    stream = codec.WindowedRenderer(lambda window: torch.full((1, 320 * window.shape[1]), 1.0 * next(levels)), 320)
    samples = torch.cat([stream.push(torch.zeros(100, 1)) for _ in range(4)] + [stream.finish()])
    assert (len(samples), samples[0], samples[-1]) == (400 * 320, 0, 3)
    assert samples.diff().abs().max() < 1e-3


def test_a_stream_starts_within_a_hundred_frames(tiny_tokenizer, frames):
    assert len(render(tiny_tokenizer.codec, frames[:200], [100])[0]) > 0


def test_the_head_inverts_a_short_time_fourier_transform(tiny_codec, speech):
    head = tiny_codec().decoder.head
    head.spectrum = nn.Identity()
    clip = speech[None, 32_000:64_000] / 10
    padded = nn.functional.pad(clip, (480, 480))
    spectrum = torch.stft(padded, 1280, 320, window=head.window, center=False, return_complex=True).mT
    torch.testing.assert_close(head(torch.cat([spectrum.abs().log(), spectrum.angle()], -1)), clip)


@pytest.mark.parametrize(("quick_bfloat16", "expected"), [(True, "bfloat16"), (False, "int8")])
def test_the_fast_mode_stays_close(quick_bfloat16, expected, tiny_folder, tiny_tokenizer, speech, monkeypatch):
    monkeypatch.setattr(codec, "fast_bfloat16", lambda device: quick_bfloat16)
    fast = Tokenizer.load(tiny_folder, fast=True)
    assert fast.codec.precision == expected
    exact, rough = (tokenizer.encode(speech[:24_000], 24_000, max_span=1) for tokenizer in (tiny_tokenizer, fast))
    assert (exact.ids == rough.ids).float().mean() > 0.9
    reference = tiny_tokenizer.decode(exact)
    assert 0 < (fast.decode(exact) - reference).norm() < 0.1 * reference.norm()
