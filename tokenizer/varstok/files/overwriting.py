"""What may be replaced. Every command and public function that writes asks here, before any work.

An input is never replaced. A file that is empty, or that we wrote and is unchanged, always may be. Anything else needs
`force`, unless the user named it and it is of the kind that is being written, or is audio with our tag.
"""

import os
import re
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.containers import is_tagged_synthetic
from varstok.files.stamps import is_unchanged

_HEAD_BYTES = 1 << 16


def check_named(path: str | Path, kind: bytes | None, inputs: Iterable[object] = (), force: bool = False) -> None:
    """Refuse an output whose name the user gave.

    Args:
        path: The file to be written.
        kind: A regular expression that matches the start of any file of the kind that is being written. It is None
            for audio, since a recording is never replaced for its kind.
        inputs: What is read, as paths or file descriptors. Whatever names no file, such as None, is passed over.
        force: Allow all but replacing an input.
    """

    def may_replace(file: Path) -> bool:
        with file.open("rb") as opened:
            is_same_kind = kind is not None and re.match(kind, opened.read(_HEAD_BYTES), re.DOTALL) is not None
        return is_same_kind or is_unchanged(file) or is_tagged_synthetic(file)

    _check([path], inputs, force, may_replace, "is not known to be VARSTok's own")


def check_unnamed(paths: Iterable[str | Path], inputs: Iterable[object] = (), force: bool = False) -> None:
    """Refuse outputs whose names we chose, such as those in a folder or beside a report. See `check_named`."""
    _check(paths, inputs, force, is_unchanged, "was changed or is not known to be VARSTok's own")


def _check(
    paths: Iterable[str | Path], inputs: Iterable[object], force: bool, may_replace: Callable[[Path], bool], cause: str
) -> None:
    folders: set[Path] = set()
    present: list[Path] = []
    for path in map(Path, paths):
        try:
            # What a write replaces: `absent/../a.wav` does not exist, but `a.wav` may.
            target = path if path.exists() else Path(os.path.realpath(path))
            if target.is_dir():
                raise VarstokError(f"{path} is a folder; give a file name")
            if target.is_file():
                present.append(target)
            elif target.exists():
                continue  # a pipe or a device is written to, and not replaced
            if (folder := target.resolve().parent) not in folders:
                tempfile.TemporaryFile(dir=next(each for each in (folder, *folder.parents) if each.exists())).close()
                folders.add(folder)
        except OSError as error:
            raise VarstokError(f"cannot write {path}: {error.strerror}; choose another place") from error
    read = {_identity(each) for each in inputs} if present else set()
    for path in present:
        if _identity(path) in read:
            raise VarstokError(f"{path} is an input too; give the output another name")
    for path in [] if force else present:
        with suppress(OSError):
            if not path.stat().st_size or may_replace(path):
                continue
        raise VarstokError(f"{path} exists, and {cause}; write elsewhere, or replace it with --force (force=True)")


def _identity(file: object) -> tuple[int, int] | None:
    """The same for every link to a file and every spelling of its name."""
    if isinstance(file, str | os.PathLike | int):
        with suppress(OSError, ValueError):
            status = os.stat(file if isinstance(file, int) else os.path.expanduser(file))  # noqa: PTH111, PTH116
            return status.st_dev, status.st_ino
    return None
