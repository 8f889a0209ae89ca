"""Cues, from what captions show to what is said: each line once, and without sounds and speakers."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise

from varstok_tts.documents.omissions import Omissions
from varstok_tts.text.english.rules import word_set
from varstok_tts.text.markup.asides import without_sound_tags


@dataclass(frozen=True)
class Cue:
    """A subtitle, with its times in seconds."""

    text: str
    start: float
    end: float


# From what captions show to what is said: each line once, and without sounds or speakers' labels.

ROLLING_GAP_SECONDS = 0.25

_BRACKETS = re.compile(r"\[[^\[\]]{0,200}\]:?")
_PARENTHESES = re.compile(r"(?m)(?P<opens>(?:^[-–—> ]*+|[.?!:…] +)?)\((?P<words>[^()]{0,200})\)(?P<colon>:?)")
_LABEL = re.compile(r"(?P<name>[A-Z][\w.'’-]*+(?: (?:[A-Z#\d][\w.'’-]*+|&|on|over)){0,3}) ?:(?: +|$)")
_ROLES = word_set("man woman boy girl narrator announcer speaker interviewer host reporter all both crowd voice")
_NO_NAMES = word_set("""
    note warning caution step tip question answer remember look listen first second third next finally example rule
    chapter part lesson day number one two three ps update breaking important attention fact problem result
""")


def spoken_cues(cues: list[Cue], omissions: Omissions) -> list[Cue]:
    """`cues` are in order, and have their line ends. The result has those with words, each as one line."""
    cues = [replace(cue, text=_single_spaced(cue.text)) for cue in cues]
    cues = _unrolled([cue for cue in dict.fromkeys(cues) if cue.text])
    lines = [_without_dashes(_without_sounds(cue.text, omissions)) for cue in cues]
    names = Counter(label["name"] for each in lines for label in map(_LABEL.match, each) if label)
    texts = (" ".join(_without_label(line, names, omissions) for line in each) for each in lines)
    spoken = (replace(cue, text=" ".join(text.split())) for cue, text in zip(cues, texts, strict=True))
    return [cue for cue in spoken if any(map(str.isalnum, cue.text))]


def _single_spaced(text: str) -> str:
    return "\n".join(filter(None, (" ".join(line.split()) for line in text.split("\n"))))


def _unrolled(cues: list[Cue]) -> list[Cue]:
    """Rolling captions show a line again above the next. In other files, a line that is repeated is said again."""
    shown = [_shown_before(*pair) for pair in pairwise(cues)]
    rolling = sum(0 < length < len(cue.text) for length, cue in zip(shown, cues[1:], strict=True))
    if 4 * rolling < max(1, len(shown)):
        return cues
    unrolled = cues[:1]
    for length, cue in zip(shown, cues[1:], strict=True):
        if new := cue.text[length:].strip():
            unrolled.append(replace(cue, text=new))
        else:
            unrolled[-1] = replace(unrolled[-1], end=max(cue.end, unrolled[-1].end))
    return unrolled


def _shown_before(last: Cue, cue: Cue) -> int:
    """The length of the cue's start that the last one ended with."""
    if cue.start > last.end + ROLLING_GAP_SECONDS:
        return 0
    lines = last.text.split("\n")[-4:]
    endings = ["\n".join(lines[first:]) for first in range(len(lines))]
    for ending in endings:
        is_growing = " " in ending and ending[-1] not in ".?!" and cue.text.startswith(f"{ending} ")
        if is_growing or cue.text.startswith(f"{ending}\n"):
            return len(ending)
    return len(cue.text) if cue.text in endings else 0


def _without_sounds(text: str, omissions: Omissions) -> str:
    """Parentheses within a sentence are the speaker's own aside, unless they hold capitals."""

    def aside(found: re.Match[str]) -> str:
        opens = bool(found["opens"]) or not found.start() or text[found.start() - 1] == "\n"
        is_sound = opens or (found["words"].isupper() and len(found["words"]) > 4 and not text.isupper())
        is_manner = text[: found.start()].rpartition("\n")[2].isupper() and found["colon"]
        omissions.count("sound description", is_sound or bool(is_manner))
        return ":" if is_manner else found["opens"] if is_sound else found[0]

    text, count = _BRACKETS.subn("", text)
    omissions.count("sound description", count)
    return without_sound_tags(_PARENTHESES.sub(aside, text))


def _without_dashes(text: str) -> list[str]:
    """A dash or chevrons mark a change of speaker. Before a digit, it is a minus unless the cue is a dialogue."""
    lines = [line.strip() for line in text.split("\n")]
    is_dialogue = any(re.match(r"[-–—](?!\d)", line) for line in lines) or (
        len(lines) > 1 and lines[0].endswith((".", "?", "!"))
    )
    return [re.sub(r"^(?:[-–—]+|>>+) *" if is_dialogue else r"^(?:[-–—]+(?!\d)|>>+) *", "", line) for line in lines]


def _without_label(line: str, names: Counter[str], omissions: Omissions) -> str:
    """A name in capitals is a label. Any other is one if it is a role, or if the file has several labels."""
    if not (label := _LABEL.match(line)):
        return line
    name, first = label["name"], label["name"].split()[0].lower()
    if first in _NO_NAMES or not (name.isupper() or first in _ROLES or names[name] > 1 or len(names) > 1):
        return line
    omissions.count("speaker label")
    return line[label.end() :]
