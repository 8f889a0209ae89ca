"""A book's parts, spoken in order, with pauses between them."""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple, dataclass
from functools import partial
from itertools import chain, groupby
from pathlib import Path

import soundfile
import torch
from torch import Tensor

from varstok.audio.labels import ChapterMark, Labels
from varstok.audio.reading import decode_blocks
from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok_tts.documents.books.book import Book, named_parts
from varstok_tts.documents.mastering import HEAD_SECONDS, TAIL_SECONDS, Mastering, gain_for
from varstok_tts.documents.speaker import Speaker, Track, silence
from varstok_tts.generation.stream import PAUSE_SECONDS, SpeechStream
from varstok_tts.generation.timing import Timing, shifted

# The parts of a book that have been spoken, kept on disk so that a run that was killed can go on.

VERSION = 1

_LOCK = "lock"
_OWN_FILE = re.compile(r"(?:[0-9a-f]{32}|\.partial-[0-9a-f]+)\.(?:flac|part|json)")

Settings = Callable[[str], str]
"""Names all else that decides how a text sounds."""


class FinishedParts:
    """A part's files are named by a hash of its text and of `settings`, so none is used for what it does not say."""

    def __init__(self, folder: Path, settings: Settings, suffix: str = ".flac") -> None:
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
        facts = {"samples": soundfile.info(audio).frames, "timings": [*map(astuple, timings)]}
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
        facts = [VERSION, self._settings(text), type(text).__name__, text]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]

    def keep_only(self, names: Collection[str]) -> None:
        for path in [*self._folder.iterdir()]:
            if _OWN_FILE.fullmatch(path.name) and path.stem not in names:
                path.unlink()

    def _path(self, text: str, suffix: str) -> Path:
        return self._folder / f"{self.name(text)}{suffix}"


@contextmanager
def finished_parts(out: Path, settings: Settings) -> Iterator[FinishedParts]:
    """Keep the finished parts in a folder beside `out`, which is removed if the block succeeds."""
    folder = out.with_name(f"{out.name}.parts")
    with _locked(folder, out):
        yield (finished := FinishedParts(folder, settings))
        finished.keep_only(())


@contextmanager
def kept_parts(folder: Path, out: Path, settings: Settings) -> Iterator[FinishedParts]:
    """Parts that stay among a book's files. Their suffix is one that no player takes for a chapter's."""
    with _locked(folder, out):
        yield FinishedParts(folder, settings, ".part")


@contextmanager
def _locked(folder: Path, out: Path) -> Iterator[None]:
    """Lock the folder for one run at a time. The folders that this makes are removed again if they stay empty."""
    from filelock import FileLock, Timeout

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


# Speaking the parts, and joining them.

CHAPTER_PAUSE_SECONDS = 1.5


@dataclass(frozen=True)
class _Placed:
    text: str
    chapter: int
    start: int
    end: int


def narrate_live(speaker: Speaker, book: Book, timed: bool) -> Track:
    """Speech as it is made. It has no chapter marks, which most formats need before the sound."""
    timings: list[Timing] = []

    def chunks() -> Iterator[Tensor]:
        last, read, characters = None, 0, book.characters or 1
        for chapter, name, text in named_parts(book):
            if speech := speaker.stream(text, name):
                start = end = _start_after(last, chapter, speaker)
                yield from silence(start - last.end if last else 0)
                for chunk in _reported(speaker, speech, read / characters, len(text) / characters):
                    end += len(chunk)
                    yield chunk
                timings.extend(shifted(each, start / speaker.rate) for each in (speech.timings if timed else []))
                last = _Placed(text, chapter, start, end)
            read += len(text)
        speaker.skips.finish()
        speaker.progress("speaking", 1)

    return Track(chunks(), timings)


def speak_missing(speaker: Speaker, book: Book, finished: FinishedParts) -> None:
    """Speak the parts that `finished` lacks."""
    names = {text: name for _, name, text in named_parts(book)}
    missing = [text for text in names if finished.samples(text) is None]
    if len(missing) < len(names):
        speaker.skips.note_speech()
    characters = sum(map(len, names)) or 1
    read = characters - sum(map(len, missing))
    for text in missing:
        if speech := speaker.stream(text, names[text]):
            chunks = _reported(speaker, speech, read / characters, len(text) / characters)
            finished.add(text, chunks, timings_at_the_end(speech), speaker.rate)
        read += len(text)
    speaker.skips.finish()
    speaker.progress("speaking", 1)


def assemble(
    speaker: Speaker, book: Book, finished: FinishedParts, mastering: Mastering, report: Callable[[float], object]
) -> Track:
    """The book from its finished parts. With a loudness, each chapter has that, and silence at both its ends."""
    loudness = mastering.loudness
    head, tail = (0 if loudness is None else round(each * speaker.rate) for each in (HEAD_SECONDS, TAIL_SECONDS))
    placed: list[_Placed] = []
    for chapter, _, text in named_parts(book):
        if samples := finished.samples(text):
            start = _start_after(placed[-1], chapter, speaker) if placed else head
            if placed and loudness is not None and chapter != placed[-1].chapter:
                start = placed[-1].end + tail + head
            placed.append(_Placed(text, chapter, start, start + samples))
    chapters = [[*parts] for _, parts in groupby(placed, lambda part: part.chapter)]
    length = placed[-1].end + tail

    def chunks() -> Iterator[Tensor]:
        written = 0
        for parts in chapters:
            speech = partial(_joined, parts, finished)
            gain = 1 if loudness is None else gain_for(speech, speaker.rate, loudness, mastering.peak_db)
            for chunk in chain(silence(parts[0].start - written), speech()):
                report(written / length)
                written += len(chunk)
                yield gain * chunk
        yield from silence(tail)
        report(1)

    starts = [parts[0].start - head for parts in chapters]
    titles = [book.chapters[parts[0].chapter].title for parts in chapters]
    marks = tuple(map(ChapterMark, titles, starts, [*starts[1:], length])) if any(titles) else ()
    timings = (shifted(each, part.start / speaker.rate) for part in placed for each in finished.timings(part.text))
    return Track(chunks(), timings, Labels(book.title, book.author, book.cover, marks))


def _joined(parts: list[_Placed], finished: FinishedParts) -> Iterator[Tensor]:
    end = parts[0].start
    for part in parts:
        yield from silence(part.start - end)
        yield from finished.chunks(part.text)
        end = part.end


def _start_after(last: _Placed | None, chapter: int, speaker: Speaker) -> int:
    if last is None:
        return 0
    pause = PAUSE_SECONDS["paragraph"] if chapter == last.chapter else CHAPTER_PAUSE_SECONDS
    return last.end + round(pause / speaker.speed * speaker.rate)


def _reported(speaker: Speaker, speech: SpeechStream, done: float, share: float) -> Iterator[Tensor]:
    for chunk in speech:
        speaker.progress("speaking", done + share * speech.progress)
        yield chunk


def timings_at_the_end(speech: SpeechStream) -> Iterator[Timing]:
    yield from speech.timings
