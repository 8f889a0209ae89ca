"""Logistic regression over the features that speaking uses, in the text that speaking sees."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_matrix

from varstok_recipes.homographs.examples import Example
from varstok_tts.text.homographs.choice import TOKEN, Weights, evidence
from varstok_tts.text.homographs.context import context
from varstok_tts.text.homographs.readings import homographs, plain
from varstok_tts.text.splitting import split_text

_PENALTY = 0.3
_TRANSCRIPT_SHARE = 0.25  # of a sentence's importance goes to a copy in capitals, without punctuation
_STEPS = 150
_SCALE = 20  # weights are stored as whole numbers of these parts
_SMALLEST = 2


class Case(NamedTuple):
    options: list[list[tuple[str, str]]]  # for each reading, the weights that add up to its score
    right: int
    importance: float


def cases_of(examples: Iterable[Example], importance: float = 1.0) -> Iterator[Case]:
    """An example is left out if its word does not outlast normalisation, as within an address."""
    for example in examples:
        pieces = [TOKEN.findall(piece.text) for piece in split_text(example.sentence)]
        places = [(each, i) for each in pieces for i, token in enumerate(each) if plain(token) == example.word]
        for tokens, index in places[example.occurrence : example.occurrence + 1]:
            bare = [(i, plain(token)) for i, token in enumerate(tokens) if token not in ",;:.?!"]
            place = bare.index((index, example.word))
            transcript = [token for _, token in bare]
            if place and any("name" in reading.kinds for reading in homographs()[example.word]):
                transcript[place] = example.word.upper()
            yield _case(example, tokens, index, importance * (1 - _TRANSCRIPT_SHARE))
            yield _case(example, transcript, place, importance * _TRANSCRIPT_SHARE)


def _case(example: Example, tokens: list[str], index: int, importance: float) -> Case:
    readings, features = homographs()[example.word], context(tokens, index)
    options = [[(table, name) for table, names in evidence(each, *features) for name in names] for each in readings]
    return Case(options, [reading.label for reading in readings].index(example.label), importance)


def learn(cases: list[Case]) -> Weights:
    # Only differences between scores matter, so a word's first reading needs no weights of its own.
    unweighted = {readings[0].label for readings in homographs().values()}
    columns: dict[tuple[str, str], int] = {}
    rows = [
        [columns.setdefault(key, len(columns)) for key in option if key[0] not in unweighted]
        for case in cases
        for option in case.options
    ]
    indices = np.fromiter((column for row in rows for column in row), np.int64)
    features = csr_matrix((np.ones(len(indices)), indices, np.cumsum([0, *map(len, rows)])))
    sizes = np.array([len(case.options) for case in cases])
    firsts = np.cumsum(sizes) - sizes
    right, importance = firsts + [case.right for case in cases], np.array([case.importance for case in cases])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        scores = features @ weights
        totals = np.logaddexp.reduceat(scores, firsts)
        errors = np.exp(scores - totals.repeat(sizes))
        errors[right] -= 1
        value = importance @ (totals - scores[right]) + _PENALTY / 2 * weights @ weights
        return value, features.T @ (errors * importance.repeat(sizes)) + _PENALTY * weights

    best = minimize(loss, np.zeros(len(columns)), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS}).x
    tables: Weights = {}
    for (table, name), weight in sorted(zip(columns, np.rint(best * _SCALE).astype(int).tolist(), strict=True)):
        if abs(weight) >= _SMALLEST:
            tables.setdefault(table, {})[name] = weight
    return tables
