"""A perceptual loss: how differently the shipped phone recognizer hears a recording and its round trip.

The recognizer reads source-filter features, whose analysis has no gradient. Those here are rough ones that have.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, ENVELOPE_SCALE, activity
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL
from varstok.codecs.source_filter.signal.layout import ENVELOPE_POINTS, HOP, SAMPLE_RATE, point_frequencies
from varstok.model_folder import load_codec

# WINDOW, NARROWEST_HERTZ and USUAL_FRAMES were tuned on the recognizer's error in naming phones. The rest are guesses.
WINDOW, NARROWEST_HERTZ, HIGHEST_HERTZ = 480, 150, 7300
"""The bands are too wide to resolve harmonics, and end where recordings at 16 kHz begin to fade."""
QUIETEST_SPEECH = 0.02
USUAL_LEVELS, USUAL_FRAMES = (-2.0, -5.5), 12
"""A chunk is short, so its mean envelope also counts this many frames of one that falls evenly between these levels."""
LOW_POINTS, HIGH_POINTS, VOICED_TILT = slice(3, 12), slice(44, None), 0.7
"""A frame is taken for voiced if the first points are this much above the second."""
VOICED_PERIODICITY = (0.9, 0.85, 0.75, 0.6, 0.5, 0.4)


class PerceptualLoss(nn.Module):
    window: Tensor
    bands: Tensor
    usual: Tensor
    periodicity: Tensor

    def __init__(self) -> None:
        super().__init__()
        shipped = load_codec(None)
        assert isinstance(shipped, SourceFilterCodec)
        self.recognizer = shipped.recognizer.requires_grad_(False)
        centres, hertz = point_frequencies(ENVELOPE_POINTS), torch.fft.rfftfreq(WINDOW, 1 / SAMPLE_RATE)[:, None]
        widths = centres.diff(prepend=centres[:1]).clamp(min=NARROWEST_HERTZ)
        triangles = (1 - (hertz - centres.clamp(max=HIGHEST_HERTZ)).abs() / widths).clamp(min=0)
        self.register_buffer("bands", functional.normalize(triangles, p=1, dim=0), persistent=False)
        self.register_buffer("window", functional.normalize(torch.hann_window(WINDOW), dim=0), persistent=False)
        self.register_buffer("usual", torch.linspace(*USUAL_LEVELS, ENVELOPE_POINTS), persistent=False)
        self.register_buffer("periodicity", torch.tensor(VOICED_PERIODICITY), persistent=False)

    def forward(self, real: Tensor, fake: Tensor) -> Tensor:
        """The L1 distance between the recognizer's last states for (batch, samples) waveforms."""
        true, made = self.states(real, fake)
        return functional.l1_loss(made, true)

    def states(self, real: Tensor, *others: Tensor) -> list[Tensor]:
        """(batch, time, width) for `real` and for each of the `others`, all heard at its level and in its voice."""
        with torch.autocast(real.device.type, enabled=False):
            power = real.unfold(1, HOP, HOP).var(dim=2)
            level = (power.square().sum(dim=1) / (power.sum(dim=1) + 1e-12)).sqrt()  # loud frames count for more
            gain = SPEECH_LEVEL / level.clamp(min=QUIETEST_SPEECH)[:, None]
            envelopes = [self._envelope(gain * each) for each in (real, *others)]
            active = activity(envelopes[0])
            mean = ((active * envelopes[0]).sum(dim=1) + USUAL_FRAMES * self.usual) / (active.sum(dim=1) + USUAL_FRAMES)
            heard = [self._features(each, mean) for each in envelopes]
        return [self.recognizer.body(each).float() for each in heard]

    def _features(self, envelope: Tensor, mean: Tensor) -> Tensor:
        tilt = envelope[..., LOW_POINTS].mean(dim=2) - envelope[..., HIGH_POINTS].mean(dim=2)
        periodicity = (2 * (tilt - VOICED_TILT)).sigmoid()[..., None] * activity(envelope) * self.periodicity
        return torch.cat([ENVELOPE_SCALE * (envelope - mean[:, None]), 2 * periodicity - 1], dim=2)

    def _envelope(self, waveforms: Tensor) -> Tensor:
        frames = functional.pad(waveforms, [(WINDOW - HOP) // 2] * 2).unfold(1, WINDOW, HOP)
        spectra = torch.fft.rfft(frames * self.window)
        return ((spectra.real.square() + spectra.imag.square()) @ self.bands + math.exp(2 * ENVELOPE_FLOOR)).log() / 2
