"""Cues, from what captions show to what is said: each line once, and without sounds or speakers' labels."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, pairwise

from varstok_tts.documents.omissions import Omissions
from varstok_tts.documents.subtitles.speakers import Labels
from varstok_tts.text.english.rules import after, before
from varstok_tts.text.markup.asides import is_needed, without_sound_tags
from varstok_tts.text.markup.layout import PlainText

ROLLING_GAP_SECONDS = 0.25

_BRACKETS = re.compile(r"(?i)\[(?! ?take ?[:=])[^\[\]]{0,200}\](?!\(/):?")
# Automatic captions put these sounds anywhere in a sentence.
_NAME = re.compile(r"\[(?!(?:Music|Applause|Laughter|Cheering|Inaudible)\])[A-Z][a-z][^\[\]]*\]")
_NUMBERS = re.compile(r"\[\d[\d., –-]*\]")
_PARENTHESES = re.compile(
    r"(?m)(?P<opens>(?:^[-–—> ]*+|[.?!:…] +)?)(?<!\](?=\(/))\((?P<words>[^()]{0,200})\)(?P<colon>:?)"
)
_SENTENCE_END = re.compile(r"[.?!…。？！।؟—–-][\"'”’»)\]]*$")


@dataclass(frozen=True)
class Cue:
    """A subtitle, with its times in seconds. One in which several people speak is a cue for each, with equal times."""

    text: str
    start: float
    end: float
    speaker: str | None = None

    @property
    def script(self) -> PlainText:
        """The text for a synthesizer that has the speaker in its cast."""
        return PlainText(f"{self.speaker}: {self.text}" if self.speaker else self.text)

    @property
    def name(self) -> str:
        return f"the cue at {clock(self.start)}"


def clock(seconds: float, decimal_mark: str = ".") -> str:
    whole, milliseconds = divmod(round(1000 * seconds), 1000)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}{decimal_mark}{milliseconds:03}"


def spoken_cues(cues: list[Cue], cast: Collection[str], omissions: Omissions) -> list[Cue]:
    """`cues` are in order, and have their line ends. The result has those with words, each as one line.

    Its speakers are names of the `cast`, or None.
    """
    labels = Labels(cast)
    # An outline or a glow is the same cue again, in another style.
    once: dict[Cue, Cue] = {}
    for cue in (replace(each, text=_single_spaced(each.text)) for each in cues):
        if cue.text and ((unnamed := replace(cue, speaker=None)) not in once or labels.in_cast(cue.speaker)):
            once[unnamed] = cue
    cues = _unrolled([*once.values()])
    shown = [_lines(_without_sounds(cue.text, labels, omissions)) for cue in cues]
    labels.learn([line for lines in shown for _, line in lines])
    spoken = (
        Cue(" ".join(" ".join(line.text for line in lines).split()), *turn)
        for turn, lines in groupby(_said(cues, shown, labels, omissions), lambda cue: (cue.start, cue.end, cue.speaker))
    )
    return [cue for cue in spoken if any(map(str.isalnum, cue.text))]


def _said(cues: list[Cue], shown: list[list[tuple[bool, str]]], labels: Labels, omissions: Omissions) -> Iterator[Cue]:
    """Each line with its speaker, who goes on to the end of the cue or of the sentence, whichever is later."""
    speaker, last = None, ""
    for cue, lines in zip(cues, shown, strict=True):
        if cue.speaker is not None or _SENTENCE_END.search(last[-9:]):
            speaker = labels.in_cast(cue.speaker)
        for is_new_turn, line in lines:
            name, words = labels.split(line)
            if name or is_new_turn:
                speaker = labels.in_cast(name or cue.speaker)
            omissions.count("speaker label", bool(name) and not speaker)
            if name or words:
                last = words
                yield replace(cue, text=words, speaker=speaker)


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


def _without_sounds(text: str, labels: Labels, omissions: Omissions) -> str:
    """Parentheses within a sentence are the speaker's own aside, unless they hold capitals."""

    def aside(found: re.Match[str]) -> str:
        opens = bool(found["opens"]) or not found.start() or text[found.start() - 1] == "\n"
        is_sound = opens or (found["words"].isupper() and len(found["words"]) > 4 and not text.isupper())
        opening = text[: found.start()].rpartition("\n")[2]
        is_manner = found["colon"] and (opening.isupper() or labels.in_cast(opening.lstrip("-–—> ")))
        omissions.count("sound description", is_sound or bool(is_manner))
        return ":" if is_manner else found["opens"] if is_sound else found[0]

    def bracket(found: re.Match[str]) -> str:
        is_subject = found[0].istitle() and after(found, " [a-z][^\n]*[.?!]")
        is_name = _NAME.fullmatch(found[0]) and (is_subject or is_needed(found)) and not before(found, r": *")
        is_key = before(found, r"\b(?i:press|click|tap|hit|hold|type)(?: on)?(?: the)? ") and found[0].isupper()
        is_kept = bool(is_name or is_key or _NUMBERS.fullmatch(found[0]))
        omissions.count("sound description", not is_kept)
        return found[0] * is_kept

    text = _BRACKETS.sub(bracket, labels.unbracketed(text))
    return without_sound_tags(_PARENTHESES.sub(aside, text))


def _lines(text: str) -> list[tuple[bool, str]]:
    """Each line, and whether a dash or chevrons marked a change of speaker.

    A dash before a digit is a minus, unless the cue is a dialogue.
    """
    lines = [line.strip() for line in text.split("\n")]
    is_dialogue = any(re.match(r"[-–—](?!\d)", line) for line in lines) or (
        len(lines) > 1 and lines[0].endswith((".", "?", "!"))
    )
    mark = r"^(?:[-–—]+|>>+) *" if is_dialogue else r"^(?:[-–—]+(?!\d)|>>+) *"
    return [(bool(marks), line) for line, marks in (re.subn(mark, "", each) for each in lines)]
