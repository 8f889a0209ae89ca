"""PESQ (ITU-T P.862.2) and STOI (Taal et al., 2011): how close an output is to its reference."""

import warnings

import numpy as np

from varstok.errors import VarstokError
from varstok.imports import needs_extra
from varstok_eval.reports.report import Row
from varstok_eval.scorers.base import LONGEST_SECONDS, RATE, CannotScore, Clip, Scorer, identify

STOI_RATE = 24_000
DROPPED_TAIL_SECONDS = 0.1


def same_length(output: Clip, reference: Clip, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """The two clips at `rate` and at one length.

    Codecs round the length to whole frames, which is forgiven. More that is missing counts as silence.
    """
    actual, expected = output.at(rate).numpy(), reference.at(rate).numpy()
    if (missing := len(expected) - len(actual)) > DROPPED_TAIL_SECONDS * rate:
        return np.pad(actual, (0, missing)), expected
    return actual[: len(expected)], expected[: len(actual)]


class Pesq(Scorer):
    metric, label, worst = "pesq", "PESQ", 1.0

    def __init__(self) -> None:
        with needs_extra("eval"):
            import pesq

        self.package = pesq
        self.identity = identify("PESQ, wide band", "pesq")

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        # The C code overruns its table of 50 stretches of speech on long clips.
        if reference.seconds > LONGEST_SECONDS:
            raise CannotScore(f"PESQ takes at most {LONGEST_SECONDS} s")
        actual, expected = same_length(output, reference, RATE)
        try:
            return {self.metric: float(self.package.pesq(RATE, expected, actual, "wb"))}
        except (self.package.NoUtterancesError, self.package.BufferTooShortError) as error:
            raise CannotScore("PESQ finds too little speech in the reference") from error
        except (self.package.PesqError, ValueError) as error:
            raise VarstokError("PESQ finds no signal in the output") from error


class Stoi(Scorer):
    metric, label, worst = "stoi", "STOI", 0.0

    def __init__(self) -> None:
        with needs_extra("eval"):
            from pystoi import stoi

        self.stoi = stoi
        self.identity = identify("STOI", "pystoi")

    def score(self, output: Clip, reference: Clip, text: str) -> Row:
        actual, expected = same_length(output, reference, STOI_RATE)
        with warnings.catch_warnings():
            # The package would return 1e-5 as if it were a score.
            warnings.filterwarnings("error", "Not enough STFT frames")
            try:
                return {self.metric: float(self.stoi(expected, actual, STOI_RATE))}
            except RuntimeWarning as error:
                raise CannotScore("STOI finds too little speech in the reference") from error
