"""What tables and JSON indexes call each fact of an utterance, and the utterance that such a row stands for."""

import math
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from varstok.audio.finding import AUDIO_SUFFIXES, find_audio
from varstok.errors import VarstokError
from varstok.files.text_file import resolve_path
from varstok_recipes.corpora.corpus import Utterance
from varstok_tts.lists.cases import text_beside

# From what an index calls a recording to its file.

_AUDIO_FOLDERS = ("wavs", "wav", "clips", "audio", "data")

_Key = tuple[str, ...]
_Index = dict[_Key, list[tuple[_Key, Path]]]


class Locator:
    """Indexes leave out folders and suffixes, or keep the paths of the machine that made them."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._bases = [folder, *(folder / name for name in _AUDIO_FOLDERS if (folder / name).is_dir())]

    def find(self, written: str) -> Path:
        parts = [part for part in re.split(r"[/\\]", written) if part not in ("", ".")]
        near = [(written, base) for base in self._bases]
        # Above the index, a bare name is too weak a sign.
        above = [*self._folder.parents][:2]
        moved = [("/".join(parts[first:]), base) for first in range(len(parts) - 1) for base in above]
        if len(parts) > 1:
            moved.append((written, Path.cwd()))
        if found := self._exact(near) or self._by_name(written, parts) or self._exact(moved):
            return found
        raise VarstokError(f"there is no file {written[:200]!r} in {self._folder}; check the path")

    def has(self, written: str) -> bool:
        with suppress(VarstokError):
            return bool(self.find(written))
        return False

    def speaker_of(self, audio: Path) -> str:
        """The speaker, where an index names none: the audio's nearest folder that has no name such as `wavs`."""
        return next((each.name for each in audio.parents if each.name.lower() not in _AUDIO_FOLDERS), "") or "speaker"

    def _exact(self, places: list[tuple[str, Path]]) -> Path | None:
        for written, base in places:
            with suppress(VarstokError, ValueError):
                return Path(os.path.normpath(resolve_path(written, base)))
        return None

    def _by_name(self, written: str, parts: list[str]) -> Path | None:
        """The one file whose path ends as the written one does."""
        wanted = _key(parts)
        by_ending, by_path = self._files
        fitting = by_ending.get(wanted, []) + [
            each for first in range(1, len(wanted)) for each in by_path.get(wanted[first:], [])
        ]
        # Folders differ only in a path from another machine; in a relative one, they are another speaker's.
        if not fitting and re.match(r"[/\\]|[A-Za-z]:", written):
            fitting = [each for folder in _AUDIO_FOLDERS for each in by_ending.get((folder, *wanted[-1:]), [])]
        fitting = [(key, file) for key, file in fitting if file.stem == parts[-1]] or fitting
        if len({key for key, _ in fitting}) > 1 or len({file.stem for _, file in fitting}) > 1:
            raise VarstokError(f"{written[:200]!r} could be {fitting[0][1]} or {fitting[-1][1]}; write its whole path")
        return min(
            (file for _, file in fitting), key=lambda file: AUDIO_SUFFIXES.index(file.suffix.lower()), default=None
        )

    @cached_property
    def _files(self) -> tuple[_Index, _Index]:
        """The audio files, indexed by each ending of their paths, and by their whole paths."""
        by_ending, by_path = defaultdict(list), defaultdict(list)
        for file in find_audio(self._folder):
            key = _key(list(file.relative_to(self._folder).parts))
            by_path[key].append((key, file))
            for first in range(len(key)):
                by_ending[key[first:]].append((key, file))
        return by_ending, by_path


def _key(parts: list[str]) -> _Key:
    """A path's parts without case or suffix, nor the leading zeros that a spreadsheet takes from a number."""
    key = [unicodedata.normalize("NFC", part).casefold() for part in parts]
    if key:
        stem = key[-1].rpartition(".")[0] if key[-1].endswith(AUDIO_SUFFIXES) else key[-1]
        key[-1] = stem.lstrip("0") if stem.isdigit() else stem
    return tuple(key)


# The names of the columns, and a row's utterance.

# Best first, and without case, spaces or underscores.
AUDIO = (
    *("audiofilepath", "filename", "audiofile", "audiopath", "wavfilename", "wavpath", "wavfile", "filepath"),
    *("path", "audio", "file", "wav", "clip", "id"),
)
TEXT = (
    *("normalizedtext", "textnormalized", "normalizedtranscription"),
    *("text", "transcription", "transcript", "sentence"),
)
SPEAKER = ("speaker", "speakername", "speakerid", "clientid")
# The times of a part of a recording. A name that ends in "ms" counts milliseconds.
START = ("offset", "start", "starttime", "startseconds", "startsec", "startms", "begin", "begintime")
END = ("end", "endtime", "endseconds", "endsec", "endms", "stop", "stoptime")
_LENGTH = ("duration", "durationms", "seconds")


def plain_name(column: str) -> str:
    return re.sub(r"[\W_]", "", column).lower()


def utterance_of(row: Mapping[str, Any], locator: Locator) -> Utterance:
    """`row` has plain names. With a start, such as the `offset` of NeMo's manifests, it is a part of its recording."""
    written = _first(row, AUDIO)
    if not written:
        raise VarstokError("it names no audio file")
    audio = locator.find(written)
    text = _first(row, TEXT)
    start, seconds = _time(row, START), None
    if (end := _time(row, END)) is not None:
        start = start or 0.0
        if (seconds := round(end - start, 6)) <= 0:
            raise VarstokError("it does not end after it starts; correct its times")
    elif start is not None:
        seconds = _time(row, _LENGTH)
    return Utterance(
        f"{audio.stem}-{round(1000 * start)}" if start else audio.stem,
        audio,
        _first(row, SPEAKER) or locator.speaker_of(audio),
        " ".join(text.split()) if text is not None else text_beside(audio) if start is None else None,
        seconds,
        _first(row, ("subset",)) or None,
        start,
    )


def seconds_of(value: object) -> float:
    """The seconds in a number, or in a clock's time such as 1:02.5."""
    try:
        places = str(value).replace(",", ".").split(":", 2)
        seconds = sum(float(place) * 60**power for power, place in enumerate(reversed(places)))
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < 1e7:
        raise VarstokError(f"{str(value)[:40]!r} is not a time; write it in seconds")
    return seconds


def _time(row: Mapping[str, Any], names: tuple[str, ...]) -> float | None:
    name = next((name for name in names if row.get(name) is not None and str(row[name]).strip()), None)
    return None if name is None else seconds_of(row[name]) / (1000 if name.endswith("ms") else 1)


def _first(row: Mapping[str, Any], names: tuple[str, ...]) -> str | None:
    """The first value that is not empty. None if the row has no such column at all."""
    values = [str(row[name]).strip() for name in names if isinstance(row.get(name), str | int | float)]
    return next(filter(None, values), "") if values else None
