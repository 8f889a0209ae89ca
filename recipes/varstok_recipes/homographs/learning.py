"""Learning the homograph model from labelled sentences, and cross-validating it."""

import csv
import io
import random
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_matrix

from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text
from varstok_tts import normalize, pronounce
from varstok_tts.text.homographs.choice import TOKEN, Weights, context, evidence, trying
from varstok_tts.text.homographs.readings import homographs, plain
from varstok_tts.text.splitting import split_text

# Labelled sentences: those of Wikipedia Homograph Data, and the everyday ones that lie beside this file.

_COLUMNS = ("homograph", "wordid", "sentence", "start")
_WORDS_PER_FRAME = 12
_FRAME_KINDS = {"noun": "verb", "plural": "third"}  # these frames take the reading that is not of the other kind


class Example(NamedTuple):
    word: str
    label: str
    sentence: str
    occurrence: int = 0  # how often the word comes earlier in the sentence


def wikipedia_examples(path: Path) -> list[Example]:
    rows = csv.DictReader(io.StringIO(read_text(path).lstrip()), delimiter="\t", restval="")
    examples = []
    try:
        if not set(_COLUMNS) <= set(rows.fieldnames or ()):
            raise ValueError(f"it needs the columns {', '.join(_COLUMNS)}, parted by tabs")
        for row in rows:
            word, label, sentence, start = (row[column] for column in _COLUMNS)
            if not (word + label + sentence).strip():
                continue
            if label not in [reading.label for reading in homographs().get(word, [])]:
                raise ValueError(f"{label!r} is not a known reading of {word!r}")
            earlier = sentence.encode()[: int(start)].decode(errors="ignore")
            examples.append(Example(word, label, sentence, len(re.findall(rf"(?i)\b{word}\b", earlier))))
        if not examples:
            raise ValueError("it has no sentences")
    except (ValueError, csv.Error) as error:
        raise VarstokError(f"{path}, line {rows.line_num}: {error}; give Wikipedia Homograph Data") from None
    return examples


def everyday_examples() -> Iterator[Example]:
    for label, sentence in _labelled("everyday.txt"):
        stem = label.partition("_")[0]
        yield Example(stem if re.search(rf"(?i)\b{stem}\b", sentence) else f"{stem}s", label, sentence)


def frame_examples() -> Iterator[Example]:
    """Each frame, filled with a few of the words that fit."""
    draw = random.Random(0)
    for kind, frame in _labelled("frames.txt"):
        for word, label in draw.sample(_words_of_kind(kind), _WORDS_PER_FRAME):
            yield Example(word, label, frame.replace("_", word))


def _words_of_kind(kind: str) -> list[tuple[str, str]]:
    found = []
    for word, readings in homographs().items():
        # These also have a noun that sounds like the verb, so that grammar alone does not decide.
        if word.removesuffix("s") in ("bow", "tear", "read", "nestle", "affect"):
            continue
        matching = [reading for reading in readings if _FRAME_KINDS.get(kind, kind) in reading.kinds]
        if matching and kind in _FRAME_KINDS:
            matching = [reading for reading in readings if reading not in matching]
        found += [(word, reading.label) for reading in matching]
    return found


def _labelled(name: str) -> Iterator[tuple[str, str]]:
    for _, line in numbered_lines(read_text(Path(__file__).with_name(name))):
        if not line.startswith("#"):
            label, _, sentences = line.partition(": ")
            yield from ((label, sentence) for sentence in sentences.split(" | "))


# Logistic regression over the features that speaking uses, in the text that speaking sees.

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


# Cross-validation, judged by what `pronounce` gives.


def cross_validate(examples: list[Example], always_learned: list[Case], folds: int) -> dict[str, float]:
    """The share that is right, by condition. A sentence is judged by weights that never saw it, for any word."""
    fold_of = {sentence: n % folds for n, sentence in enumerate(dict.fromkeys(each.sentence for each in examples))}
    parts = [[each for each in examples if fold_of[each.sentence] == fold] for fold in range(folds)]
    cases = [list(cases_of(part)) for part in parts]
    right: Counter[str] = Counter()
    for fold, held_out in enumerate(parts):
        others = [other for other in range(folds) if other != fold]
        counts = Counter(each.label for other in others for each in parts[other])
        with trying(learn([*always_learned, *(case for other in others for case in cases[other])])):
            for example in held_out:
                right.update(dict(_outcomes(example, counts)))
    return {condition: count / len(examples) for condition, count in right.items()}


def _outcomes(example: Example, counts: Counter[str]) -> Iterator[tuple[str, int]]:
    transcript = re.sub(r"[^\w' ]+", " ", example.sentence).upper()
    commonest = max((reading.label for reading in homographs()[example.word]), key=counts.__getitem__)
    yield "as written", int(is_said_right(example))
    yield "in capitals, without punctuation", int(is_said_right(example._replace(sentence=transcript)))
    yield "the commonest reading", int(commonest == example.label)


def is_said_right(example: Example) -> bool:
    words, sounds = normalize(example.sentence).split(), pronounce(example.sentence).split()
    places = [index for index, word in enumerate(words) for _ in re.findall(rf"\b{example.word}\b", word)]
    if len(places) <= example.occurrence:
        return False
    word, said = words[places[example.occurrence]], sounds[places[example.occurrence]]
    wanted = "".join(next(each.symbols for each in homographs()[example.word] if each.label == example.label))
    return wanted in said if re.search("['-]", word) else wanted == said
