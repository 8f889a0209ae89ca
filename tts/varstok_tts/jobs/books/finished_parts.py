"""The parts of a book that have been spoken, kept on disk so that a run that was killed can go on."""

import hashlib
import json
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import soundfile
import torch
from filelock import FileLock, Timeout
from torch import Tensor

from varstok.audio.decompression import decode_blocks
from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok_tts.generation.timing import Timing

VERSION = 1

_LOCK = "lock"
_OWN_FILE = re.compile(r"(?:[0-9a-f]{32}|\.partial-[0-9a-f]+)\.(?:flac|part|json)")


class FinishedParts:
    """A part's files are named by a hash of its text and of `settings`, so none is used for what it does not say."""

    def __init__(self, folder: Path, settings: str, suffix: str = ".flac") -> None:
        self._folder, self._settings, self._suffix = folder, settings, suffix

    def samples(self, text: str) -> int | None:
        """A part's samples, or None if it is not finished or its files are damaged."""
        try:
            samples = json.loads(self._path(text, ".json").read_bytes())["samples"]
            audio = self._path(text, self._suffix)
            with soundfile.SoundFile(audio) as sound:
                whole = sound.frames == samples and sound.seek(samples - 1) and len(sound.read(1))
            return samples if whole else None
        except (OSError, ValueError, KeyError, TypeError, soundfile.SoundFileError):
            return None

    def add(self, text: str, chunks: Iterable[Tensor], timings: Iterable[Timing], rate: int) -> None:
        write_audio(self._path(text, ".flac"), chunks, rate, synthetic=True)
        audio = self._path(text, ".flac").replace(self._path(text, self._suffix))
        facts = {"samples": soundfile.info(audio).frames, "timings": [[t.text, t.start, t.end] for t in timings]}
        atomic.write_text(self._path(text, ".json"), json.dumps(facts))

    def chunks(self, text: str) -> Iterator[Tensor]:
        try:
            yield from (torch.from_numpy(block[:, 0]) for block, _ in decode_blocks(self._path(text, self._suffix)))
        except VarstokError as error:
            self._path(text, ".json").unlink(missing_ok=True)
            raise VarstokError(f"a part in {self._folder} is damaged; run again, and it is spoken anew") from error

    def timings(self, text: str) -> list[Timing]:
        return [Timing(*each) for each in json.loads(self._path(text, ".json").read_bytes())["timings"]]

    def name(self, text: str) -> str:
        facts = [VERSION, self._settings, type(text).__name__, text]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]

    def keep_only(self, names: Collection[str]) -> None:
        for path in [*self._folder.iterdir()]:
            if _OWN_FILE.fullmatch(path.name) and path.stem not in names:
                path.unlink()

    def _path(self, text: str, suffix: str) -> Path:
        return self._folder / f"{self.name(text)}{suffix}"


@contextmanager
def finished_parts(out: Path, settings: str) -> Iterator[FinishedParts]:
    """Keep the finished parts in a folder beside `out`, which is removed if the block succeeds."""
    folder = out.with_name(f"{out.name}.parts")
    with _locked(folder, out):
        yield (finished := FinishedParts(folder, settings))
        finished.keep_only(())


@contextmanager
def kept_parts(folder: Path, out: Path, settings: str) -> Iterator[FinishedParts]:
    """Parts that stay among a book's files. Their suffix is one that no player takes for a chapter's."""
    with _locked(folder, out):
        yield FinishedParts(folder, settings, ".part")


@contextmanager
def _locked(folder: Path, out: Path) -> Iterator[None]:
    """Lock the folder for one run at a time. The folders that this makes are removed again if they stay empty."""
    lock, made = FileLock(folder / _LOCK), [folder, *(each for each in folder.parents if not each.exists())]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout as error:
        raise VarstokError(f"another run is writing {out}; wait for it, or choose another name") from error
    except OSError as error:
        raise VarstokError(f"cannot write {folder}: {error.strerror}; choose another place") from error
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            if all(path.name == _LOCK for path in folder.iterdir()):
                (folder / _LOCK).unlink(missing_ok=True)
                for each in made:
                    each.rmdir()
