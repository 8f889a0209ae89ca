import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok.audio.limiter import CEILING_DB, limited

RATE = 24_000
TONE = torch.sin(torch.arange(RATE) * 2 * torch.pi * 100 / RATE)


@given(st.integers(1, 3000), st.integers(1, 700), st.floats(0.1, 20))
def test_no_peak_passes_however_the_chunks_are_cut(length, size, level):
    noise = level * torch.randn(length, generator=torch.Generator().manual_seed(length))
    whole, chunks = torch.cat([*limited([noise], RATE)]), [*limited(noise.split(size), RATE)]
    assert len(whole) == length and whole.abs().max() <= 10 ** (CEILING_DB / 20) + 1e-6 and all(map(len, chunks))
    torch.testing.assert_close(torch.cat(chunks), whole, rtol=0, atol=1e-7)


def test_a_loud_stretch_keeps_its_shape_and_the_rest_is_untouched():
    sound = torch.cat([0.5 * TONE, 2 * TONE, 0.5 * TONE])
    before, loud, after = torch.cat([*limited(sound.split(1000), RATE, -6)]).split(RATE)
    assert torch.equal(before[:-200], 0.5 * TONE[:-200]) and torch.equal(after[600:], 0.5 * TONE[600:])
    torch.testing.assert_close(loud[240:], 10 ** (-6 / 20) * TONE[240:], rtol=0, atol=1e-4)


def test_sound_comes_out_while_more_is_to_come():
    chunks = iter(TONE.split(2400))
    assert len(next(limited(chunks, RATE))) == pytest.approx(2400, abs=100) and len([*chunks]) == 9
