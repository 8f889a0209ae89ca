"""Lines that stand alone, such as "Name: John", told from those that wrapping has made."""

import re
from collections.abc import Iterator
from itertools import pairwise

SHORT_LINE = 40

_WORD = r"[^\s:,;.!?\"]{1,20}+"
_LABELLED = re.compile(rf"(?P<label>{_WORD}(?: {_WORD}){{0,3}})(?:\.?: +\S| [-–—] [$£€]?\d.{{0,16}}$| [$£€]\d[\d.,]*$)")
_LEADS_ON = re.compile(
    r"(?:[,;-]|\b(?:[Aa]n?|[Tt]he|of|to|in|on|at|by|for|from|with|and|or|but|[Mm]y|[Yy]our|[Oo]ur|their|is|are|was"
    r"|Mr\.?|Mrs\.?|Dr\.?)) *$"
)


def leads_on(words: str) -> bool:
    """Whether they end where no sentence can."""
    return bool(_LEADS_ON.search(words.rstrip()[-20:])) and not re.search(r"(?:\w:? A|: on|[A-Z]-) *$", words[-20:])


def parted_at_labels(block: str) -> Iterator[str]:
    lines = block.split("\n")
    start = 0
    for end, (line, following) in enumerate(pairwise(map(str.strip, lines)), 1):
        if _are_apart(line, following):
            yield "\n".join(lines[start:end])
            start = end
    yield "\n".join(lines[start:])


def _are_apart(line: str, following: str) -> bool:
    labels = [found["label"] for found in map(_LABELLED.match, (line, following)) if found]
    if not labels or leads_on(line):
        return False
    if len(labels) == 2:
        is_clause = any(label[0].islower() and " " in label for label in labels)
        return not is_clause or max(len(line), len(following)) <= SHORT_LINE // 2
    is_name = all(word[0].isupper() for word in labels[0].split()[2:]) and not re.search(r"\bsa(?:id|ys)$", labels[0])
    return is_name and len(line) <= SHORT_LINE and line[:1].isupper() and following[:1].isupper()
