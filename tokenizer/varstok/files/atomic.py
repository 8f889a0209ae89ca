"""Writes that leave either the old file or the whole new one."""

import hashlib
import os
import re
import secrets
import socket
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.stamps import stamp

PREFIX = ".partial-"
ABANDONED_SECONDS = 24 * 3600
"""For a file of another machine, of whose processes nothing can be known."""
SMALL_FOLDER, SWEEP_SHARE = 200, 0.02
"""A folder of more files, such as a whole corpus, is listed for at most this share of a run's time."""

_OWNER_ONLY = 0o600
_NAME = re.compile(rf"{re.escape(PREFIX)}(?P<machine>[0-9a-f]{{8}})(?P<process>[0-9a-f]{{8}})[0-9a-f]{{12}}(\.|$)")
_next_sweeps: dict[Path, float] = {}


@contextmanager
def atomic_path(path: str | Path, private: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which is stamped as ours and replaces `path` if the block succeeds.

    A replaced file keeps its mode. A `private` one is its owner's alone, unless it was shared with just a group.
    """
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
        scratch.touch(_OWNER_ONLY if private or path.exists() else 0o666)
    except OSError as error:
        raise VarstokError(f"cannot write {path}: {error.strerror}; choose another place") from error
    try:
        mode = (path if path.exists() else scratch).stat().st_mode  # now, since safetensors makes its files private
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        stamp(scratch, path.name)
        scratch.chmod(_OWNER_ONLY if private and mode & stat.S_IRWXO else stat.S_IMODE(mode))
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(path: str | Path, content: bytes, private: bool = False) -> None:
    with atomic_path(path, private) as scratch:
        scratch.write_bytes(content)


def write_text(path: str | Path, text: str, private: bool = False) -> None:
    write_bytes(path, text.encode(), private)


def scratch_beside(path: Path) -> Path:
    """A new name in the same folder, with the same suffix. It tells whose it is, in case a kill leaves it behind."""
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
