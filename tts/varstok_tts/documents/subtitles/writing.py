"""Timings to SubRip, WebVTT or JSON."""

import html
import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import chain, pairwise
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok.files.overwriting import check_named
from varstok_tts.documents.subtitles.cues import Cue, clock
from varstok_tts.generation.timing import Timing

# Timed words to cues that can be read at a glance.

LINE_CHARACTERS = 42
LONGEST_SECONDS = 7.0
SHORTEST_SECONDS = 1.0
LONG_GAP_SECONDS = 0.7
SENTENCE_GAP_SECONDS = 0.1  # "Dr." ends in a full stop too, but no pause follows it

_SENTENCE_END = re.compile(r"[.?!…。？！।؟۔።][\"'”’)\]]*$")
_CLAUSE_END = re.compile(r"[,;:—–，、；：][\"'”’)\]]*$")
_LEANS_FORWARD = re.compile(r"(?i:a|an|the|of|to|in|on|at|and|or|my|his|its|our|your|their)|[A-Z][a-z]{0,2}\.")
_OPENS_CLAUSE = re.compile("and|but|or|so|because|that|which|who|when|while|if|as|with|for")


def lay_out(timings: Iterable[Timing], labelled: bool = False) -> Iterator[Cue]:
    """Cues of one or two lines, within one sentence. A short one stays on screen longer, where there is room.

    If they are `labelled`, their text starts with the speaker's name.
    """
    cues = (cue for sentence in _sentences(timings) for cue in _cues(sentence, labelled))
    for cue, following in pairwise(chain(cues, [None])):
        assert cue
        room = following.start if following else cue.end
        yield replace(cue, end=max(cue.end, min(cue.start + SHORTEST_SECONDS, room)))


def _sentences(timings: Iterable[Timing]) -> Iterator[list[Timing]]:
    sentence: list[Timing] = []
    for timing in timings:
        if sentence:
            least = SENTENCE_GAP_SECONDS if _SENTENCE_END.search(sentence[-1].text) else LONG_GAP_SECONDS
            if timing.start - sentence[-1].end >= least or timing.speaker != sentence[-1].speaker:
                yield sentence
                sentence = []
        sentence += _words(timing)
    if sentence:
        yield sentence


def _words(timing: Timing) -> Iterator[Timing]:
    """The time of a whole sentence, or of a word too long for a line, is shared out by length."""
    words = textwrap.wrap(timing.text, LINE_CHARACTERS, break_on_hyphens=False)
    words = [word for line in words for word in line.split()]
    step, done = (timing.end - timing.start) / max(1, sum(map(len, words))), 0
    for word in words:
        yield replace(timing, text=word, start=timing.start + done * step, end=timing.start + (done + len(word)) * step)
        done += len(word)


def _cues(words: list[Timing], labelled: bool) -> Iterator[Cue]:
    """The cuts that cost least in all. Each cue costs more the fuller it is, which keeps them even."""
    speaker = " ".join((words[0].speaker or "").split()) or None
    label = [Timing(f"{speaker[: LINE_CHARACTERS - 1]}:", 0, 0)] if speaker and labelled else []
    best: list[tuple[float, int, str]] = [(0, 0, "")]  # for the first so many words: the cost, and the last cue
    for stop in range(1, len(words) + 1):
        choices: list[tuple[float, int, str]] = []
        for start in range(stop - 1, -1, -1):
            text = _in_lines(label + words[start:stop])
            if text is None or (choices and words[stop - 1].end - words[start].start > LONGEST_SECONDS):
                break
            cost = 1.5 + (len(text) / (2 * LINE_CHARACTERS)) ** 2 + (_cut_cost(words, start) if start else 0)
            choices.append((best[start][0] + cost, start, text))
        best.append(min(choices))
    cues, stop = [], len(words)
    while stop:
        _, start, text = best[stop]
        cues.append(Cue(text, words[start].start, words[stop - 1].end, speaker))
        stop = start
    return reversed(cues)


def _in_lines(words: list[Timing]) -> str | None:
    text = " ".join(word.text for word in words)
    if len(text) <= LINE_CHARACTERS:
        return text
    choices, space = [], -1
    for place, word in enumerate(words[:-1], 1):
        space += len(word.text) + 1
        if (longer := max(space, len(text) - space - 1)) <= LINE_CHARACTERS:
            choices.append((longer / 10 + _cut_cost(words, place), space))
    return f"{text[: min(choices)[1]]}\n{text[min(choices)[1] + 1 :]}" if choices else None


def _cut_cost(words: list[Timing], place: int) -> float:
    """The cost of a break before `words[place]`."""
    if _LEANS_FORWARD.fullmatch(words[place - 1].text):
        return 1.5
    if _CLAUSE_END.search(words[place - 1].text) or _SENTENCE_END.search(words[place - 1].text):
        return 0
    return 0.5 if _OPENS_CLAUSE.fullmatch(words[place].text) else 0.9


# The files.

# SubRip has no escapes. An unseen word joiner keeps players from taking text for a tag, an entity or a time.
_SUBRIP_MARKUP = re.compile(r"<(?=[ /]*[a-zA-Z]|/)|\{(?=[\\/a-zA-Z])|\\(?=[nNh])|&(?=#?\w+;)|-(?=>)")

# How a file of each format starts.
_STARTS = {
    ".srt": rb"(?:\xef\xbb\xbf)?\s*\d+\s+\d+:\d\d:\d\d[,.]\d+ --> ",
    ".vtt": rb"(?:\xef\xbb\xbf)?WEBVTT",
    ".json": rb'\[\n\{"text": "(?:[^"\\]|\\.)*", "start": ',
}
SUFFIXES = tuple(_STARTS)


def write_subtitles(path: str | Path, timings: Iterable[Timing], *, force: bool = False) -> None:
    """Write a subtitle file.

    Args:
        path: A `.srt` or `.vtt` file, which gets the words laid out as cues, or a `.json` file, which lists them.
        timings: Those of `Synthesizer.speak_timed`, or of a stream.
        force: Replace a file of that name even if it holds something other than such subtitles.

    Example:
        >>> waveform, timings = tts.speak_timed("It costs $5.")
        >>> write_subtitles("speech.vtt", timings)
    """
    check_subtitle_file(Path(path), (), force)
    writer = {".srt": _subrip, ".vtt": _webvtt, ".json": _json}[Path(path).suffix.lower()]
    try:
        with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="\n") as file:
            file.writelines(writer(timings))
    except OSError as error:
        raise VarstokError(f"cannot write {path}: {error.strerror or error}; choose another place") from error


def check_subtitle_file(path: Path, inputs: Iterable[object], force: bool) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise VarstokError(f"cannot tell a subtitle format from the name {path}; end it in {', '.join(SUFFIXES)}")
    check_named(path, _STARTS[path.suffix.lower()], inputs, force)


def _subrip(timings: Iterable[Timing]) -> Iterator[str]:
    for number, cue in enumerate(lay_out(timings, labelled=True), 1):
        text = _SUBRIP_MARKUP.sub("\\g<0>\u2060", cue.text)
        yield f"{number}\n{_times(cue, ',')}\n{text}\n\n"


def _webvtt(timings: Iterable[Timing]) -> Iterator[str]:
    yield "WEBVTT\n\n"
    for cue in lay_out(timings):
        voice = f"<v {html.escape(cue.speaker, quote=False)}>" if cue.speaker else ""
        yield f"{_times(cue, '.')}\n{voice}{html.escape(cue.text, quote=False)}\n\n"


def _json(timings: Iterable[Timing]) -> Iterator[str]:
    yield "["
    for number, timing in enumerate(timings):
        facts = {name: value for name, value in asdict(timing).items() if value is not None}
        yield f"{',' * bool(number)}\n{json.dumps(facts, ensure_ascii=False)}"
    yield "\n]\n"


def _times(cue: Cue, decimal_mark: str) -> str:
    return f"{clock(cue.start, decimal_mark)} --> {clock(cue.end, decimal_mark)}"
