"""How we know that we wrote a file, and that it is unchanged: by the SHA-256 of its content, noted as it was written.

The stamp is an extended attribute of the file, which adds nothing to the user's folder and outlives a container. It is
also an empty marker file in the user's cache, since a plain copy loses the attribute, and Python cannot set one
on macOS, Windows or FAT.
"""

import hashlib
import os
import sys
from contextlib import suppress
from itertools import count
from pathlib import Path

from varstok.files.cache_home import cache_home

MOST_SPARE_MARKERS = 1000
"""Of one process, for files that have the attribute too. A corpus's files would otherwise fill the cache."""

_ATTRIBUTE = "user.varstok.sha256"
_spare_markers = count()


def stamp(path: Path, name: str) -> None:
    """`name` is the one that it is about to get. A file that cannot be stamped is merely not replaced later."""
    digest = _digest(path)
    with suppress(OSError):
        if sys.platform == "linux":
            os.setxattr(path, _ATTRIBUTE, digest.encode())
            if next(_spare_markers) >= MOST_SPARE_MARKERS:
                return
    with suppress(OSError, RuntimeError):  # the second if there is no home
        _marker(digest, name).parent.mkdir(0o700, parents=True, exist_ok=True)
        _marker(digest, name).touch()


def is_unchanged(path: Path) -> bool:
    """Whether the file is there, and holds just what VARSTok wrote."""
    with suppress(OSError, RuntimeError):
        digest = _digest(path)
        with suppress(OSError):
            if sys.platform == "linux" and os.getxattr(path, _ATTRIBUTE) == digest.encode():
                return True
        return _marker(digest, path.resolve().name).exists()
    return False


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _marker(digest: str, name: str) -> Path:
    """The name counts too. Else our copy of a user's recording, as beside a report, would make the original ours."""
    return cache_home() / "varstok" / "written" / hashlib.sha256(digest.encode() + os.fsencode(name)).hexdigest()
