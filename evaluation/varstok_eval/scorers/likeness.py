"""The errors in median pitch and in treble level. Speaker encoders hear little of either."""

import math

import torch

from varstok.codecs.source_filter.signal.layout import SAMPLE_RATE
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok.errors import VarstokError
from varstok_eval.reports.report import Row, ScorerIdentity
from varstok_eval.scorers.base import CannotScore, Scorer
from varstok_eval.scorers.clip import Clip

TREBLE_HERTZ, BELOW_IT_HERTZ = (8_500, 10_500), (4_000, 7_000)
NO_TREBLE_DB = -45.0
"""A tuned level, under which a clip is taken to have no sound above 8 kHz."""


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
