"""Whether an output's pitch follows its recording's, frame by frame. STOI alone would pass a monotone."""

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.signal.layout import SAMPLE_RATE
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok.errors import VarstokError
from varstok_eval.reports.report import Row, ScorerIdentity
from varstok_eval.scorers.base import CannotScore, Scorer
from varstok_eval.scorers.clip import Clip

FEWEST_VOICED_FRAMES = 10
FLAT_SEMITONES = 0.1
"""A contour that deviates less than this is the tracker's own noise."""
TOLERANCE_SEMITONES = 0.5
"""That of raw pitch accuracy in melody extraction (Poliner et al., 2007)."""


class F0Correlation(Scorer):
    """Pearson's r of log F0, over the frames that are voiced in both clips."""

    metric, label, worst = "f0_corr", "F0 correlation", 0.0
    identity = ScorerIdentity.own("autocorrelation pitch")

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        made, wanted = _contours(output, reference)
        if wanted.std() < FLAT_SEMITONES:
            raise CannotScore("the reference has one pitch throughout")
        both = torch.stack([made, wanted])[:, made.isfinite()]
        if both.shape[1] < FEWEST_VOICED_FRAMES:
            raise VarstokError("the output is not voiced where the reference is")
        return {self.metric: float(both.corrcoef()[0, 1]) if both.std(dim=1).min() >= FLAT_SEMITONES else 0.0}


class F0Accuracy(Scorer):
    """The share of the reference's voiced frames in which the output is voiced at the same pitch."""

    metric, label, worst = "f0_accuracy", "F0 accuracy", 0.0
    identity = F0Correlation.identity

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        made, wanted = _contours(output, reference)
        return {self.metric: float(((made - wanted).abs() <= TOLERANCE_SEMITONES).float().mean())}


def _contours(output: Clip, reference: Clip) -> tuple[Tensor, Tensor]:
    """The pitch of both in the reference's voiced frames. The output's is NaN where it is unvoiced or has ended."""
    made, wanted = _semitones(output), _semitones(reference)
    voiced = wanted.isfinite()
    if voiced.sum() < FEWEST_VOICED_FRAMES:
        raise CannotScore("the reference has too few voiced frames")
    return functional.pad(made, (0, len(wanted) - len(made)), value=torch.nan)[voiced], wanted[voiced]


def _semitones(clip: Clip) -> Tensor:
    octaves, voiced = track_pitch(clip.at(SAMPLE_RATE))
    return (12 * octaves).masked_fill(~voiced, torch.nan)
