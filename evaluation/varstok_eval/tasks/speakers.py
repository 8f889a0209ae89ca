"""Whether a test list's speakers were trained on.

A list does not name its speakers, so they are told from its clips. A model folder may be published, and whatever can
be computed from a name alone lets a guessed name be confirmed, however it is hashed or salted. So the folder's marks
are keyed on the bytes of the training clips. The marks of bare names stay outside it, in a private file beside it.
"""

import hashlib
import json
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.model_folder import read_json
from varstok_eval.reports.report import Overlap
from varstok_tts.lists.cases import Case

SPEAKERS_FILE = "speakers.json"
VERSION = 2
PRIVATE = "private:"
"""Starts a mark that a guess can reproduce, and that is therefore never written into a model folder."""
NEIGHBOURS = 200
"""How many files beside a clip, under its speaker's name, are tried as training clips."""
READERS = 10_000
# LibriSpeech and LibriTTS give a reader the same number, and publish it.
_LIBRIVOX_CLIP = re.compile(r"(\d+)([-_])\d+\2\d+(_\d+)?")
_NOT_A_NAME = re.compile(r"(audio|clip|corpus|data|dev|flac|prompt|recording|speech|test|train|wav)s?\d*|", re.I)


def training_hashes(speaker: str, clip: Path) -> set[str]:
    """The marks by which a training clip and its speaker are known again."""
    if reader := _reader(clip):
        return {reader}
    key = _key(clip)
    marks = {_hash("clip", key)} if key else set()
    if not _NOT_A_NAME.fullmatch(speaker):
        marks |= {PRIVATE + _hash("name", speaker), *([_hash("speaker", speaker, key)] if key else [])}
    return marks


def find_overlap(cases: Sequence[Case], hashes: set[str]) -> Overlap:
    marks = {each.removeprefix(PRIVATE) for each in hashes}
    key_of, files_in = cache(_key), cache(lambda folder: sorted(folder.glob("*")))

    @cache
    def has_heard_neighbour(name: str, folder: Path, start: str, suffix: str) -> bool:
        files = (each for each in files_in(folder) if each.name.startswith(start) and each.name.endswith(suffix))
        return any(_hash("speaker", name, key_of(each)) in marks for each in islice(files, NEIGHBOURS))

    clips = {clip for case in cases for clip in (case.prompt_audio, case.recording) if clip and marks}
    heard = {clip for clip in clips if _reader(clip) in marks}
    names = {clip: _names(clip) for clip in clips if not _reader(clip)}
    heard_names = {
        name
        for clip, candidates in names.items()
        for name, start in candidates.items()
        if marks & {_hash("name", name), _hash("speaker", name, key_of(clip))}
        or has_heard_neighbour(name, clip.parent, start, clip.suffix)
    }
    for clip, candidates in names.items():
        size = clip.stat().st_size if clip.is_file() else None  # by which version 1 knew a clip, with its name
        if marks & {_hash("clip", key_of(clip)), _hash("file", clip.name, size)} or heard_names & candidates.keys():
            heard.add(clip)
    return Overlap([case.id for case in cases if heard & {case.prompt_audio, case.recording}], len(cases))


def trained_on(model: Path, cases: Iterable[Case]) -> dict[str, list[str] | None]:
    """Warn of the cases whose speakers a model folder was trained on, and return them as a report's detail."""
    hashes = read_speakers(model)
    if overlap := find_overlap(list(cases), hashes or set()):
        warnings.warn(str(overlap), stacklevel=3)
    return {"trained_on": None if hashes is None else overlap.ids}


def write_speakers(model: Path, hashes: Collection[str]) -> None:
    private = {each for each in hashes if each.startswith(PRIVATE)}
    for path, marks in ((_private_file(model), private), (model / SPEAKERS_FILE, set(hashes) - private)):
        content = json.dumps({"version": VERSION, "marks": sorted(marks)}) + "\n"
        atomic.write_text(path, content, private=marks is private)


def read_speakers(model: Path) -> set[str] | None:
    """The marks of the speakers that a model was trained on, or None where its folder does not say."""
    if not (model / SPEAKERS_FILE).is_file():
        return None
    marks = _read(model / SPEAKERS_FILE)
    with suppress(VarstokError, OSError):  # it is absent, or another user's
        marks |= _read(_private_file(model))
    return marks


def _read(path: Path) -> set[str]:
    match read_json(path):
        case {"version": version, "marks": list(marks)} if version == VERSION:
            return set(map(str, marks))
        case {"version": 1, "marks": list(marks)}:  # all but its readers' marks can be guessed
            readers = {_hash("reader", str(number)) for number in range(READERS)}
            return {mark if mark in readers else PRIVATE + mark for mark in map(str, marks)}
    raise VarstokError(f"{path} is damaged or of a newer version; restore it, delete it, or upgrade varstok")


def _private_file(model: Path) -> Path:
    model = model.resolve()
    return model.parent / f".{model.name}.{SPEAKERS_FILE}"


def _reader(clip: Path) -> str | None:
    found = _LIBRIVOX_CLIP.fullmatch(clip.stem)
    return _hash("reader", found[1]) if found else None


def _names(clip: Path) -> dict[str, str]:
    """What in a clip's path may be its speaker's name, each with how that speaker's files beside it start."""
    prefix = re.split(r"[-_]", clip.stem)[0]
    names = {prefix: prefix} | dict.fromkeys(clip.absolute().parts[-3:-1], "")
    return {name: start for name, start in names.items() if not _NOT_A_NAME.fullmatch(name)}


def _key(clip: Path) -> str | None:
    """What only a holder of the clip can compute: a hash of four stretches of it. A file that is blank has none."""
    with suppress(OSError):
        if clip.is_file():
            size, sample = clip.stat().st_size, b""
            with clip.open("rb") as file:
                for fifth in range(1, 5):
                    file.seek(size * fifth // 5)
                    sample += file.read(4096)
            if len(set(sample)) > 2:
                return hashlib.sha256(sample).hexdigest()
    return None


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]
