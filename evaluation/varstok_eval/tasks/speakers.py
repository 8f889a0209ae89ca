"""Whether a test list's speakers were trained on.

A list does not name its speakers, so they are told from the clips' paths. A model folder holds hashes of the
speakers that it was trained on, so that it lists no names.
"""

import hashlib
import json
import re
import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.model_folder import read_json
from varstok_eval.reports.report import Overlap
from varstok_tts.lists.cases import Case

SPEAKERS_FILE = "speakers.json"
VERSION = 1
# LibriSpeech and LibriTTS give a reader the same number.
_LIBRIVOX_CLIP = re.compile(r"(\d+)([-_])\d+\2\d+(_\d+)?")
_NOT_A_NAME = re.compile(r"(audio|clip|corpus|data|dev|flac|prompt|recording|speech|test|train|wav)s?\d*|", re.I)


def training_hashes(speaker: str, clip: Path) -> set[str]:
    """The hashes by which a training clip's speaker is known again. If its path does not tell, the clip has one too."""
    if reader := _reader(clip):
        return {reader}
    named = _name_hashes([speaker])
    return named if named & _path_hashes(clip) else named | {_file_hash(clip)}


def find_overlap(cases: Sequence[Case], hashes: set[str]) -> Overlap:
    def heard(clip: Path | None) -> bool:
        if clip is None:
            return False
        return bool(hashes & ({reader} if (reader := _reader(clip)) else _path_hashes(clip) | {_file_hash(clip)}))

    return Overlap([case.id for case in cases if heard(case.prompt_audio) or heard(case.recording)], len(cases))


def trained_on(model: Path, cases: Iterable[Case]) -> dict[str, list[str] | None]:
    """Warn of the cases whose speakers a model folder was trained on, and return them as a report's detail."""
    hashes = read_speakers(model)
    if overlap := find_overlap(list(cases), hashes or set()):
        warnings.warn(str(overlap), stacklevel=3)
    return {"trained_on": None if hashes is None else overlap.ids}


def write_speakers(model: Path, hashes: Collection[str]) -> None:
    atomic.write_text(model / SPEAKERS_FILE, json.dumps({"version": VERSION, "marks": sorted(hashes)}) + "\n")


def read_speakers(model: Path) -> set[str] | None:
    """The hashes of the speakers that a model was trained on, or None where its folder does not say."""
    path = model / SPEAKERS_FILE
    if not path.is_file():
        return None
    match read_json(path):
        case {"version": version, "marks": list(hashes)} if version == VERSION:
            return set(map(str, hashes))
    raise VarstokError(f"{path} is damaged or of a newer version; restore it, delete it, or upgrade varstok")


def _reader(clip: Path) -> str | None:
    found = _LIBRIVOX_CLIP.fullmatch(clip.stem)
    return _hash("reader", found[1]) if found else None


def _path_hashes(clip: Path) -> set[str]:
    return _name_hashes([*clip.absolute().parts[-3:-1], re.split(r"[-_]", clip.stem)[0]])


def _name_hashes(names: Sequence[str]) -> set[str]:
    return {_hash("name", name) for name in names if not _NOT_A_NAME.fullmatch(name)}


def _file_hash(clip: Path) -> str:
    return _hash("file", clip.name, clip.stat().st_size if clip.is_file() else None)


def _hash(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]
