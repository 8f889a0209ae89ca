"""Bandwidth extension: the top of the spectrum is predicted from the rest, as the mean of a conditional Gaussian.

One table serves twice. It fills in what a narrowband recording lacks, and it gives decoded speech its treble, on which
no token is spent.
"""

import torch
from torch import Tensor, nn

from varstok.codecs.source_filter.networks.voice import activity
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    ENVELOPE_POINTS,
    SPECTRUM_POINTS,
    TREBLE,
    TREBLE_POINTS,
    spectrum_of,
    with_spectrum,
)

TREBLE_OFFSETS = 2 * TREBLE_POINTS
RIDGE = 0.03
"""Added to the covariance's diagonal, since neighbouring points are nearly collinear."""
HISS_BAND = slice(52, 62)
"""From 4.9 to 7.3 kHz."""
HISS_NEPERS = 1.0
"""How far that band lies above the voice's mean in a fricative. It is tuned."""
TYPICAL_FRAMES = 1.0
"""A prior of this many frames keeps the offsets of a very short clip near zero."""


class Treble(nn.Module):
    """A Gaussian over log spectra. Until it is measured, a spectrum is taken to go on as it ends, falling gently."""

    mean: Tensor
    root: Tensor
    """The lower Cholesky factor of the covariance."""
    measured: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", -0.08 * torch.arange(SPECTRUM_POINTS))
        self.register_buffer("root", torch.ones(SPECTRUM_POINTS, SPECTRUM_POINTS).tril())
        self.register_buffer("measured", torch.tensor(False))

    def measure(self, spectra: Tensor) -> None:
        """Fit the Gaussian to (frames, SPECTRUM_POINTS) spectra of full-band speech."""
        self.mean.copy_(spectra.mean(dim=0))
        self.root.copy_(torch.linalg.cholesky(spectra.T.cov() + RIDGE * torch.eye(SPECTRUM_POINTS)))
        self.measured.fill_(True)

    def fill(self, features: Tensor, known: int) -> Tensor:
        """The same features, with the likeliest spectrum above its first `known` points."""
        heard = spectrum_of(features)[:, :known]
        return with_spectrum(features, torch.cat([heard, self._above(heard)], dim=1))

    def offsets(self, features: Tensor, mean_envelope: Tensor) -> Tensor:
        """The (TREBLE_OFFSETS,) offsets of a voice's treble from the likeliest, in other sounds and in fricatives."""
        true, likeliest = features[:, TREBLE], self._above(features[:, ENVELOPE])
        hiss = _hiss(features, mean_envelope)
        others = (1 - hiss) * (activity(features) + 0.1)
        usual = ((true - likeliest) * others).sum(dim=0) / (others.sum() + TYPICAL_FRAMES)
        # The loudest fricatives are what is heard of the treble, so they are compared by power.
        louder = (2 * true + hiss.log()).logsumexp(dim=0) - (2 * likeliest + hiss.log()).logsumexp(dim=0)
        return torch.cat([usual, usual.lerp(louder / 2, hiss.sum() / (hiss.sum() + TYPICAL_FRAMES))])

    def add(self, features: Tensor, mean_envelope: Tensor, offsets: Tensor) -> Tensor:
        """(time, FEATURES) → the same, followed by their likeliest treble with a voice's offsets added."""
        usual, hissed = offsets.chunk(2)
        treble = self._above(features[:, ENVELOPE]) + usual.lerp(hissed, _hiss(features, mean_envelope))
        return torch.cat([features, treble], dim=1)

    def _above(self, heard: Tensor) -> Tensor:
        known, mean, root = heard.shape[1], self.mean.to(heard), self.root.to(heard)
        weights = torch.linalg.solve_triangular(root[:known, :known], root[known:, :known], upper=False, left=False)
        return mean[known:] + (heard - mean[:known]) @ weights.T


def _hiss(features: Tensor, mean_envelope: Tensor) -> Tensor:
    """A (time, 1) weight that is near 1 in fricatives, where the envelope's top is far above the voice's mean."""
    excess = (features[:, :ENVELOPE_POINTS] - mean_envelope)[:, HISS_BAND].mean(dim=1, keepdim=True)
    return torch.sigmoid(3 * (excess - HISS_NEPERS)).clamp(min=1e-6)
