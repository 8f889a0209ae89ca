"""Long runs: progress on the screen, and finished work kept on disk so that an interrupted run resumes."""

import hashlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO, TypeVar

import torch
from torch import nn
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.model_folder import CONFIG_FILE, TOKENIZER_FOLDER, WEIGHTS_FILE

VERSION = 1
SUFFIX = ".progress.jsonl"
KIND = rb'\n\{"version": \d+, "key": '

Item = TypeVar("Item")


def file_fingerprint(path: Path | None) -> str:
    """A short hash, which says whether two inputs are the same."""
    if path is None or not path.is_file():
        return "absent"
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "unreadable"


def model_fingerprint(folder: Path) -> str:
    files = [place / name for place in (folder, folder / TOKENIZER_FOLDER) for name in (CONFIG_FILE, WEIGHTS_FILE)]
    return hashlib.sha256("".join(map(file_fingerprint, files)).encode()).hexdigest()[:16]


def weights_fingerprint(network: nn.Module) -> str:
    digest = hashlib.sha256()
    for _, values in sorted(network.state_dict().items()):
        digest.update(values.cpu().reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()[:16]


class Journal:
    """Finished results, kept under a hash of all that they depend on. A changed input gets no old score."""

    def __init__(self, file: TextIO, done: dict[str, Any]) -> None:
        self.file = file
        self.done = done
        self.release = version("varstok")

    def remember(self, inputs: object, work: Callable[[], Any], intact: Callable[[Any], bool] = lambda _: True) -> Any:
        key = hashlib.sha256(repr((self.release, inputs)).encode()).hexdigest()[:32]
        if key not in self.done or not intact(self.done[key]):
            self.done[key] = work()
            # The break comes first, so that a line cut off by a crash cannot spoil the next.
            self.file.write("\n" + json.dumps({"version": VERSION, "key": key, "result": self.done[key]}))
            self.file.flush()
        return self.done[key]


@contextmanager
def open_journal(report: Path) -> Iterator[Journal]:
    """The journal beside `report`. It stays until the report has been written."""
    path = report.with_suffix(SUFFIX)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+", encoding="ascii", errors="replace")
    except OSError as error:
        raise VarstokError(f"cannot write {report}: {error.strerror}; choose another place") from error
    with file:
        file.seek(0)
        yield Journal(file, dict(_entries(file, path)))


def _entries(file: TextIO, path: Path) -> Iterator[tuple[str, Any]]:
    for line in file:
        with suppress(json.JSONDecodeError, KeyError, TypeError):
            entry = json.loads(line)
            if entry["version"] > VERSION:
                raise VarstokError(f"{path} was written by a newer varstok; upgrade, or delete it to start again")
            yield entry["key"], entry["result"]


def progress(items: Sequence[Item], task: str, unit: str = "clip") -> Iterable[Item]:
    """A progress bar that appears once the work has taken a few seconds, and that is sparing in a log."""
    return tqdm(items, desc=task, unit=unit, delay=3, mininterval=0.5 if sys.stderr.isatty() else 30)
