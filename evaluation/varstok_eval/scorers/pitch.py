"""Scorers of pitch, voicing and treble, of which word and speaker scorers hear little."""

import math
from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.signal.layout import SAMPLE_RATE
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok.errors import VarstokError
from varstok_eval.reports.report import Row, ScorerIdentity
from varstok_eval.scorers.base import RATE, CannotScore, Clip, Scorer, identify, import_bundled

FEWEST_VOICED_FRAMES = 10
FLAT_SEMITONES = 0.1
"""A contour that deviates less than this is the tracker's own noise."""
TOLERANCE_SEMITONES = 0.5
"""That of raw pitch accuracy in melody extraction (Poliner et al., 2007)."""

# These follow the periodicity metric of the released code.
HOP = 160
LOWEST_HZ, HIGHEST_HZ = 50.0, 550.0
LEAST_PERIODICITY = 0.21
SILENCE_DB = -60
BATCH_FRAMES = 128

TREBLE_HERTZ, BELOW_IT_HERTZ = (8_500, 10_500), (4_000, 7_000)
NO_TREBLE_DB = -45.0
"""A tuned level, under which a clip is taken to have no sound above 8 kHz."""


class F0Correlation(Scorer):
    """Pearson's r of log F0, over the frames that are voiced in both clips. STOI alone would pass a monotone."""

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


class VoicingF1(Scorer):
    """The F1 score of voiced frames, by CREPE (Kim et al., 2018)."""

    metric, label, worst = "vuv_f1", "V/UV F1", 0.0

    def __init__(self, device: str) -> None:
        self.crepe = import_bundled("torchcrepe", "torchcrepe==0.0.24")
        self.crepe.load.model(device, "full")
        self.device = device
        self.identity = identify("CREPE full", "torchcrepe", self.crepe.infer.model)
        # A sweep compares many outputs with one reference.
        self.voiced_in_reference = lru_cache(maxsize=1)(self.voiced)

    def voiced(self, clip: Clip) -> Tensor:
        """Whether each frame is voiced, at 100 frames a second."""
        speech = clip.at(RATE)[None]
        # torchcrepe.predict either holds all frames' activations at once or restarts its Viterbi path at each batch.
        batches = self.crepe.preprocess(speech, RATE, HOP, BATCH_FRAMES, self.device)
        salience = torch.cat([self.crepe.infer(frames, "full", self.device) for frames in batches]).cpu()
        _, periodicity = self.crepe.postprocess(salience.T[None], LOWEST_HZ, HIGHEST_HZ, return_periodicity=True)
        return self.crepe.threshold.Silence(SILENCE_DB)(periodicity, speech, RATE, HOP)[0] >= LEAST_PERIODICITY

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        expected = self.voiced_in_reference(reference)
        if not expected.any():
            raise CannotScore("the reference has no voiced frame")
        actual = self.voiced(output)[: len(expected)]
        both = (actual & expected[: len(actual)]).sum()
        return {self.metric: (2 * both / (actual.sum() + expected.sum())).item()}


class PitchError(Scorer):
    metric, label, worst = "pitch", "Pitch error (semitones)", 12.0
    identity = ScorerIdentity.own("median pitch")

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        made, wanted = _median_octaves(output), _median_octaves(reference)
        if math.isnan(wanted):
            raise CannotScore("the reference has no voiced frame")
        if math.isnan(made):
            raise VarstokError("the output has no voiced frame")
        return {self.metric: 12 * abs(made - wanted)}


class TrebleError(Scorer):
    metric, label, worst = "treble", "Treble error (dB)", -NO_TREBLE_DB
    identity = ScorerIdentity.own("long-term spectrum")

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        if (wanted := _treble_db(reference)) <= NO_TREBLE_DB:
            raise CannotScore("the reference has no sound above 8 kHz")
        return {self.metric: abs(_treble_db(output) - wanted)}


def _median_octaves(clip: Clip) -> float:
    octaves, voiced = track_pitch(clip.at(SAMPLE_RATE))
    return float(octaves[voiced].median())


def _treble_db(clip: Clip) -> float:
    speech = clip.at(SAMPLE_RATE)
    power, hertz = torch.fft.rfft(speech).abs().square(), torch.fft.rfftfreq(len(speech), 1 / SAMPLE_RATE)
    treble, below = (power[(low <= hertz) & (hertz < high)].mean() for low, high in (TREBLE_HERTZ, BELOW_IT_HERTZ))
    return max(NO_TREBLE_DB, float(10 * (treble / below).log10()))
