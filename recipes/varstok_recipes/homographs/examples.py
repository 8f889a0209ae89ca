"""Labelled sentences: those of Wikipedia Homograph Data, and the everyday ones that lie beside this file."""

import csv
import io
import random
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text
from varstok_tts.text.homographs.readings import homographs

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
