"""A linear model that picks a homograph's reading.

Its weights were learned from Wikipedia Homograph Data (Gorman, Mazovetskiy and Nikolaev, LREC 2018; Apache 2.0), which
their annotators labelled, and from model-labelled everyday sentences.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from varstok_tts.text.homographs.context import context
from varstok_tts.text.homographs.readings import Reading, homographs, plain

WEIGHTS_FILE = Path(__file__).with_name("weights.json")
TOKEN = re.compile(r"[\wé']+|[,;:.?!-]")

Weights = dict[str, dict[str, int]]  # by a reading's label or kind, then by feature

_on_trial: ContextVar[Weights | None] = ContextVar("weights on trial", default=None)


def choose_readings(text: str) -> dict[int, Reading]:
    """The reading of each homograph in normalised text, by its place there."""
    found = list(TOKEN.finditer(text.replace("—", ",")))
    tokens = [token[0] for token in found]
    return {
        found[index].start(): _choose(tokens, index)
        for index, token in enumerate(tokens)
        if plain(token) in homographs()
    }


def evidence(reading: Reading, grammar: list[str], topic: list[str]) -> Iterator[tuple[str, list[str]]]:
    """The tables of weights that bear on a reading, each with the features to look up there."""
    yield reading.label, grammar + topic * (1 if reading.kinds else 3)  # with no kind, meaning alone decides
    for kind in reading.kinds:
        yield f"<{kind}>", grammar
    if {"verb", "third", "past"}.intersection(reading.kinds):
        yield "<any verb>", grammar


@contextmanager
def trying(weights: Weights) -> Iterator[None]:
    """Use these weights in place of the shipped ones, to measure them."""
    token = _on_trial.set(weights)
    try:
        yield
    finally:
        _on_trial.reset(token)


def _choose(tokens: list[str], index: int) -> Reading:
    readings = homographs()[plain(tokens[index])]
    if "é" in tokens[index]:
        readings = [reading for reading in readings if "accent" in reading.kinds] or readings
    weights, features = _on_trial.get() or _shipped(), context(tokens, index)

    def score(reading: Reading) -> int:
        tables = [(weights.get(name, {}), names) for name, names in evidence(reading, *features)]
        return sum(table.get(name, 0) for table, names in tables for name in names)

    return max(readings, key=score)


@cache
def _shipped() -> Weights:
    return json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["weights"]
