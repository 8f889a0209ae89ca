"""The report that every evaluation gives, and how rows become its metrics."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import AliasChoices, Field

from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok.settings import Settings
from varstok_eval.reports.statistics import interval, weighted_mean

FORMAT = "varstok-report"
VERSION = 1
RECORDINGS = "recordings"
"""The system whose outputs are the test's own recordings."""
STATED = "stated, not measured"
"""The scorer of another codec's rates."""

# One utterance's columns. "id" names it, and "failures" maps a column to the reason why it failed.
Row = dict[str, Any]


class ScorerIdentity(Settings):
    """What gave a score: a scorer's name, its package's version, and a hash of its weights if it has any."""

    name: str
    version: str
    weights: str | None = None

    @classmethod
    def own(cls, name: str) -> Self:
        return cls(name=name, version=f"varstok {version('varstok')}")


class Measure(Settings):
    """The definition of a metric: the mean of `column` over the rows, weighted by the column `weight`.

    A metric of the whole set, such as a perplexity, has no column.
    """

    label: str
    scorer: ScorerIdentity = Field(validation_alias=AliasChoices("judge", "scorer"), serialization_alias="judge")
    """Report files have it under the key `judge`."""
    column: str = ""
    weight: str = ""

    def samples(self, rows: Iterable[Row]) -> np.ndarray:
        """The values and the weights of the rows that have a score, as a (2, rows) array."""
        pairs = [(row[self.column], row[self.weight] if self.weight else 1) for row in rows if self.scores(row)]
        return np.array(pairs, dtype=float).reshape(-1, 2).T

    def scores(self, row: Row) -> bool:
        return row.get(self.column) is not None

    def summarize(self, rows: list[Row]) -> "Metric":
        sound = [row for row in rows if self.column not in row.get("failures", {})]
        values, weights = self.samples(rows)
        return Metric(
            **dict(self),
            mean=weighted_mean(values, weights) if len(values) else None,
            interval=interval(lambda times: weighted_mean(values, weights * times), len(values)),
            count=len(values),
            failures=len(rows) - len(sound),
            mean_without_failures=weighted_mean(*self.samples(sound)) if any(map(self.scores, sound)) else None,
        )


class Metric(Measure):
    """A measure with its value over a set of utterances, and its 95% bootstrap interval."""

    mean: float | None
    interval: tuple[float, float] | None
    count: int
    failures: int = 0
    mean_without_failures: float | None = None


@dataclass(frozen=True)
class Overlap:
    """How far a test list is from zero-shot for a model. As a string, it is the warning that a report carries."""

    ids: list[str]
    """The cases whose speaker was trained on."""
    cases: int

    def __bool__(self) -> bool:
        return bool(self.ids)

    def __str__(self) -> str:
        return (
            f"NOT ZERO-SHOT: {len(self.ids)} of {self.cases} cases have a speaker who is in the training data, "
            f"such as {self.ids[0]}; use a list of unseen speakers"
        )


class Report(Settings):
    """The content of a report's JSON file. docs/evaluation.md describes each key."""

    format: Literal["varstok-report"] = "varstok-report"
    version: int = VERSION
    kind: Literal["tts", "reconstruction", "sweep", "codebook", "arch", "comparison"]
    system: str
    settings: dict[str, Any] = Field(default_factory=dict)
    metrics: dict[str, Metric] = Field(default_factory=dict)
    systems: dict[str, dict[str, Metric]] = Field(default_factory=dict)
    details: dict[str, Any] = Field(default_factory=dict)
    skipped: list[str] = Field(default_factory=list)
    rows: list[Row]

    @classmethod
    def load(cls, path: Path) -> Self:
        try:
            content = json.loads(read_text(path))
        except (json.JSONDecodeError, RecursionError):
            content = None
        if not isinstance(content, dict) or content.get("format") != FORMAT:
            raise VarstokError(f"{path} is not a report; give a JSON file that `varstok evaluate` wrote")
        if content.get("version") != VERSION:
            raise VarstokError(
                f"{path} has version {content.get('version')!r}, and {VERSION} is known; upgrade varstok"
            )
        return cls.parse(content, path)


def summarize(measures: dict[str, Measure], rows: list[Row]) -> dict[str, Metric]:
    return {name: measure.summarize(rows) for name, measure in measures.items()}
