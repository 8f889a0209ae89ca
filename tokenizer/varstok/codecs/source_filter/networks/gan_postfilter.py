"""The GAN post-filter, which reshapes the synthesizer's pulses and noise, band by band, to sound like a recording."""

import math
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok.codecs.source_filter.networks.voice import TYPICAL_ENVELOPE, activity
from varstok.codecs.source_filter.signal.layout import (
    HOP,
    PERIODICITY,
    PERIODICITY_POINTS,
    PITCH,
    SAMPLE_RATE,
    SPECTRUM_POINTS,
    spectrum_of,
)
from varstok.codecs.source_filter.signal.postfilter import formant_share, ripple
from varstok.codecs.source_filter.signal.synthesis import from_polar
from varstok.config import NetworkSize

# The trained weights depend on all of these.
STEPS_IN_A_FRAME = 2
STEP = HOP // STEPS_IN_A_FRAME
WINDOW = 3 * STEP
BANDS = 64
RANDOM_INPUTS = 16
NOISE_SIZE = HOP + STEPS_IN_A_FRAME * RANDOM_INPUTS
"""How many random numbers a frame takes."""
CONTROLS = 6
QUIET_START = -3.0
"""The log level, relative to the speech, at which the added noises start."""
POWER_FLOOR = 1e-9
TREBLE_FADE = (7_000, 9_000)
_WHITE_LEVEL = math.log(3 * WINDOW / 8) / 2
"""The log magnitude of noise of unit variance."""


class GanPostfilter(nn.Module):
    """A network that predicts gains and a phase for each band. Untrained, it gives nearly the sum of its sources."""

    def __init__(self, size: NetworkSize) -> None:
        super().__init__()
        body = ConvNext(SPECTRUM_POINTS + PERIODICITY_POINTS + 1 + BANDS + RANDOM_INPUTS, size.width, size.layers)
        self.body: nn.Module = body
        self.head = nn.Linear(size.width, CONTROLS * BANDS)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.reach = math.ceil((body.reach + WINDOW // STEP) / STEPS_IN_A_FRAME)
        """How many frames to each side the sound depends on."""

    def forward(self, sources: Tensor, features: Tensor, noise: Tensor) -> Tensor:
        """Make the (batch, time · HOP) sound.

        It comes from the synthesizer's (batch, 2, time · HOP) pulses and breath, the (batch, time, size) features that
        those were made from, and (batch, time, NOISE_SIZE) noise of unit variance.
        """
        white, to_bins = noise[..., :HOP].flatten(1), _bands_to_bins().to(sources)
        with torch.autocast(sources.device.type, enabled=False):
            # Noise that swells with each pulse, as breath through a closing glottis does.
            swelling = white * functional.pad(sources.sum(dim=1).diff(), (1, 0))
            spectra = _analyse(torch.cat([sources, white[:, None], swelling[:, None]], dim=1))
            pulses, breath, plain, pulsed = spectra.unbind(dim=1)
            to_bands = (to_bins / to_bins.sum(dim=1, keepdim=True)).T
            level = ((_power(pulses) + _power(breath)) @ to_bands + POWER_FLOOR).log() / 2
            swell = (_power(pulsed).mean(dim=-1, keepdim=True) + POWER_FLOOR).log() / 2
        hidden = self.body(self._inputs(features, level, noise))
        with torch.autocast(sources.device.type, enabled=False):
            controls = self.head(hidden.float()).unflatten(-1, (CONTROLS, BANDS))
            # In a pause or in the treble, a gain that differs from its neighbours' would be heard as a steady band.
            detailed = activity(features).repeat_interleave(STEPS_IN_A_FRAME, dim=1)[..., None]
            hertz = torch.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE).to(to_bands) @ to_bands
            detailed = detailed * formant_share(hertz)
            controls = torch.addcmul(controls, 1 - detailed, controls @ ripple(BANDS).to(controls), value=-1)
            shared, voiced, phase, breathy, added, pulsing = controls.unbind(dim=-2)
            # The few full-band voices that it learns from would pull every voice's treble toward theirs.
            free = ((TREBLE_FADE[1] - hertz) / (TREBLE_FADE[1] - TREBLE_FADE[0])).clamp(0, 1)
            shared, voiced, breathy, added, pulsing = (
                each * free for each in (shared, voiced, breathy, added, pulsing)
            )
            quiet = shared / 2 + level + QUIET_START
            logs = [
                (shared + voiced) / 2,
                (shared + breathy) / 2,
                quiet + added - _WHITE_LEVEL,
                quiet + pulsing - swell,
            ]
            gains = torch.stack(logs, dim=1).clamp(max=10).exp() @ to_bins
            turned = pulses * from_polar(gains[:, 0], phase @ to_bins)
            return _synthesize(turned + breath * gains[:, 1] + plain * gains[:, 2] + pulsed * gains[:, 3])

    def _inputs(self, features: Tensor, level: Tensor, noise: Tensor) -> Tensor:
        spectrum = (spectrum_of(features) - TYPICAL_ENVELOPE) / 2
        frames = torch.cat([spectrum, 2 * features[..., PERIODICITY] - 1, 2 * features[..., PITCH]], dim=-1)
        steps = functional.interpolate(frames.mT, scale_factor=STEPS_IN_A_FRAME, mode="linear").mT
        random = noise[..., HOP:].reshape(len(noise), -1, RANDOM_INPUTS)
        return torch.cat([steps, (level - _WHITE_LEVEL - TYPICAL_ENVELOPE) / 2, random], dim=-1)


def _analyse(signals: Tensor) -> Tensor:
    """(..., steps · STEP) → (..., steps, bins)."""
    windows = functional.pad(signals, (STEP, STEP)).unfold(-1, WINDOW, STEP)
    return torch.fft.rfft(windows * torch.hann_window(WINDOW, device=signals.device))


def _synthesize(spectra: Tensor) -> Tensor:
    # Three squared Hann windows, a third apart, add up to 9/8.
    windows = torch.fft.irfft(spectra) * torch.hann_window(WINDOW, device=spectra.device) * (8 / 9)
    early, middle, late = windows.chunk(3, dim=-1)
    return (middle + functional.pad(early[:, 1:], (0, 0, 0, 1)) + functional.pad(late[:, :-1], (0, 0, 1, 0))).flatten(1)


def _power(spectra: Tensor) -> Tensor:
    return spectra.real.square() + spectra.imag.square()


@cache
def _bands_to_bins() -> Tensor:
    """The (BANDS, bins) triangular filters. The lowest are one bin apart."""
    with torch.inference_mode(False):
        warped = torch.log1p(torch.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE) / 1500)
        return (1 - (warped / warped[-1] * (BANDS - 1) - torch.arange(BANDS)[:, None]).abs()).clamp(min=0)
