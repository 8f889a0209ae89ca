"""Scoring one output with every scorer, and recording what fails."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import torch

from varstok.errors import VarstokError
from varstok.model_folder import read_config
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.journal import Journal, file_fingerprint
from varstok_eval.reports.report import Measure, Row
from varstok_eval.scorers.base import CannotScore, Clip, Scorer
from varstok_tts.models.folder import find_tts
from varstok_tts.text.language import check_language, check_written_in


@dataclass
class Source:
    """Audio that is read or made only if a scorer still needs it. `fingerprint` stands for its content."""

    fingerprint: object
    make: Callable[[], Clip]

    @classmethod
    def file(cls, path: Path | None) -> "Source":
        def read() -> Clip:
            if path is None:
                raise VarstokError("the output is missing")
            return Clip.read(path)

        return cls((path, file_fingerprint(path)), read)

    @cached_property
    def clip(self) -> Clip:
        return self.make()


def score_output(scorers: list[Scorer], output: Source, reference: Source, text: str, journal: Journal) -> Row:
    inputs = (output.fingerprint, reference.fingerprint, text)
    scores = (
        journal.remember((each.metric, each.identity, inputs), partial(_scores, each, output, reference, text))
        for each in scorers
    )
    return merge(*scores)


@torch.inference_mode()
def _scores(scorer: Scorer, output: Source, reference: Source, text: str) -> Row:
    try:
        target = _usable_reference(reference) if scorer.needs_reference else None
        try:
            speech = output.clip.require_sound("output")
            columns = scorer.score(speech, target or speech, text)
            if not math.isfinite(columns[scorer.metric]):
                raise VarstokError("the scorer gives no finite score")
            return columns
        except VarstokError as error:
            return merge(scorer.score_failure(text), failed(error, scorer.metric))
    except CannotScore as error:
        return {scorer.metric: None} | failed(error, scorer.metric)


def _usable_reference(reference: Source) -> Clip:
    try:
        return reference.clip.require_sound("clip")
    except VarstokError as error:
        raise CannotScore(f"reference: {error}") from error


def failed(reason: object, *columns: str) -> Row:
    return {"failures": dict.fromkeys(columns, str(reason))}


def merge(*parts: Row) -> Row:
    """One row with the columns and the failures of all parts."""
    columns = {name: value for part in parts for name, value in part.items() if name != "failures"}
    return columns | {"failures": {name: why for part in parts for name, why in part.get("failures", {}).items()}}


def in_language_of(model: str | Path | None, config: EvaluationConfig) -> EvaluationConfig:
    """`config` with the language of a TTS model, unless it names one."""
    kind, settings = read_config(find_tts(model))
    spoken = settings.get("model", {}).get("language") if kind == "tts" else None
    return config.replace(language=config.language or spoken)


def check_language_of(texts: Iterable[str], config: EvaluationConfig) -> None:
    """Refuse texts that Whisper would be told to hear in the wrong language."""
    check_written_in(texts, check_language(config.language or "en"))


def measures_of(scorers: list[Scorer]) -> dict[str, Measure]:
    return {name: measure for scorer in scorers for name, measure in scorer.measures.items()}
