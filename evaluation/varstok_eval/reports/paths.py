"""How a report names files. It may be published, so it does not say where they lie."""

import os
import re
from pathlib import Path, PurePath

from varstok.files import atomic
from varstok.files.text_file import relative_path
from varstok_eval.reports.journal import file_fingerprint

AUDIO_SUFFIX = ".audio"
_IN_EVERY_RUN = {"model", "best", "tokenizer", "tts"}
_ROOT = r"(?:/|[A-Za-z]:[/\\]|\.\.[/\\]|\\\\)(?! )"
_FOLDERS = re.compile(rf"(?<![^\s'\"(]){_ROOT}(?:(?:(?![\s'\"(]{_ROOT})[^/\\\n:;])+[/\\])*")


def short_name(path: str | Path) -> str:
    """A relative path as it was given. Of any other, the last name, and its run's if every run has that name."""
    given = PurePath(path)
    if not given.anchor and ".." not in given.parts:
        return given.as_posix()
    parts = Path(path).resolve().parts[1:]
    start = max((place for place, part in enumerate(parts) if part not in _IN_EVERY_RUN), default=0)
    return "/".join(parts[start:])


def without_folders(message: str) -> str:
    """A message with each absolute path cut down to its file's name."""
    return _FOLDERS.sub("", message)


def system_name(system: str) -> str:
    """Reports up to release 0.3 may name a system by an absolute path."""
    return without_folders(system) if PurePath(system).anchor else system


def link_from(report: Path, audio: Path | None) -> str | None:
    """The relative path by which the report's page plays `audio`.

    Where that would spell out an absolute path or a home folder, it leads to a copy in the report's audio folder.
    """
    if audio is None or not (audio.is_file() and os.access(audio, os.R_OK)):
        return None
    folder = report.resolve().parent
    shared = Path(os.path.commonpath([folder, audio.resolve()])) if folder.drive == audio.resolve().drive else None
    if shared is None or shared == shared.parent or shared in Path.home().parents:
        copy = report.with_suffix(AUDIO_SUFFIX) / "copies" / f"{file_fingerprint(audio)}{audio.suffix}"
        if not copy.exists():
            atomic.write_bytes(copy, audio.read_bytes(), private=True)
        audio = copy
    return relative_path(audio, folder)
