import numpy as np
import pytest
import torch

from varstok_recipes.preparation.perturbation import EQUALIZER_POINTS, Perturbation

CPU = torch.device("cpu")


def tone(hertz, samples):
    return torch.sin(2 * torch.pi * hertz / 24_000 * torch.arange(samples, dtype=torch.float64)).float()


@pytest.mark.parametrize("speed", [0.9, 1.0, 1.07])
@pytest.mark.parametrize("hertz", [120, 3000, 9000])
def test_a_tone_changes_speed_and_level_and_nothing_else(speed, hertz):
    changed = Perturbation.of(speed, np.full(len(EQUALIZER_POINTS), -6.0), CPU)(tone(hertz, 12_001))
    assert len(changed) == int(12_001 / speed)
    expected = 10 ** (-6 / 20) * tone(hertz * speed, len(changed))
    torch.testing.assert_close(changed[100:-100], expected[100:-100], atol=2e-3, rtol=0)


def test_what_would_alias_is_taken_out_and_the_equalizer_shapes_the_rest():
    change = Perturbation.of(1.1, np.array([0, 0, 0, 0, 0, 6, 6]), CPU)
    peaks = [float(change(tone(hertz, 12_000))[100:-100].abs().max()) for hertz in (500, 9000, 11_500)]
    assert peaks == pytest.approx([1, 2, 0], abs=0.02)
