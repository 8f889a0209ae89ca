"""Writes that leave either the old file or the whole new one."""

import hashlib
import os
import re
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from varstok.errors import VarstokError

# Names for files that are still being written. Each tells whose it is, so that one left by a kill can be removed.

PREFIX = ".partial-"
ABANDONED_SECONDS = 24 * 3600
"""For a file of another machine, of whose processes nothing can be known."""
SMALL_FOLDER, SWEEP_SHARE = 200, 0.02
"""A folder of more files, such as a whole corpus, is listed for at most this share of a run's time."""

# Releases up to 0.2 named no owner.
_NAME = re.compile(rf"{re.escape(PREFIX)}(?:(?P<machine>[0-9a-f]{{8}})(?P<process>[0-9a-f]{{8}}))?[0-9a-f]{{12}}(\.|$)")
_next_sweeps: dict[Path, float] = {}


def scratch_beside(path: Path) -> Path:
    """A new name in the same folder, with the same suffix."""
    return path.with_name(f"{PREFIX}{_machine()}{os.getpid():08x}{secrets.token_hex(6)}{path.suffix}")


def remove_abandoned(folder: Path) -> None:
    """Remove the scratch files of processes that have ended."""
    started = time.monotonic()
    if started < _next_sweeps.get(folder, 0):
        return
    entries: list[os.DirEntry[str]] = []
    with suppress(OSError):
        entries = list(os.scandir(folder))
    for entry in entries:
        if name := _NAME.match(entry.name):
            with suppress(OSError):
                if _is_abandoned(name, entry.stat().st_mtime):
                    Path(entry.path).unlink()
    if len(entries) > SMALL_FOLDER:
        _next_sweeps[folder] = started + (time.monotonic() - started) / SWEEP_SHARE


def _is_abandoned(name: re.Match[str], written: float) -> bool:
    import psutil

    if name["machine"] == _machine():
        return not psutil.pid_exists(int(name["process"], 16) % 2**31)
    return time.time() - written > ABANDONED_SECONDS


def _machine() -> str:
    """Containers may share a host name and a folder, and still number their processes apart."""
    namespace = 0
    with suppress(OSError):
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    return hashlib.sha256(repr((socket.gethostname(), namespace)).encode()).hexdigest()[:8]


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise VarstokError(f"{path} is a folder; give a file name")
    if path.exists() and not path.is_file():
        yield path  # a pipe or a device, such as /dev/null, must not be replaced
        return
    path = path.resolve()
    remove_abandoned(path.parent)
    scratch = scratch_beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.touch()
    except OSError as error:
        raise VarstokError(f"cannot write {path}: {error.strerror}; choose another place") from error
    try:
        mode = scratch.stat().st_mode
        yield scratch
        scratch.chmod(mode)  # safetensors makes its files private
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: str | Path, content: bytes) -> None:
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: str | Path, text: str) -> None:
    write_bytes(path, text.encode())
