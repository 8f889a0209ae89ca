"""Finding audio files, without decoding them or importing torch."""

import os
from pathlib import Path

from varstok.errors import VarstokError

AUDIO_SUFFIXES = (
    ".wav",
    ".flac",
    ".ogg",
    ".oga",
    ".opus",
    ".mp3",
    ".m4a",
    ".m4b",
    ".aac",
    ".webm",
    ".aif",
    ".aiff",
    ".caf",
)


def find_audio(folder: str | Path) -> list[Path]:
    """The audio files under `folder`, sorted. Links are followed once, and hidden files and folders are left out."""
    if not Path(folder).is_dir():
        raise VarstokError(f"{folder} is not a folder; check the path")
    found, seen = [], set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        if (real := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found += [Path(parent, name) for name in files if name.lower().endswith(AUDIO_SUFFIXES) and name[0] != "."]
    return sorted(found)
