"""A book as a folder with a file for each chapter, in which only what has changed is made again."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from varstok.audio.labels import Labels
from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok_tts.documents.books.book import Book, Chapter
from varstok_tts.documents.books.narration import FinishedParts, assemble, kept_parts, speak_missing
from varstok_tts.documents.mastering import Mastering
from varstok_tts.documents.speaker import Speaker
from varstok_tts.documents.subtitles.writing import write_subtitles

VERSION = 1
FORMATS = ("mp3", "m4a", "m4b", "opus", "flac", "wav", "aac")
OWN_FOLDER = ".varstok"
LONGEST_NAME_BYTES = 100

_RECORD = "chapters.json"
_IN_NAMES = "_'’,()&-\u200c\u200d"  # Persian and Indic words are spelt with the two joiners


@dataclass(frozen=True)
class ChapterFolder:
    path: Path
    format: str = "mp3"
    subtitles: str | None = None
    """The suffix, such as `.srt`, of a file beside each chapter's."""


@dataclass(frozen=True)
class _Written:
    key: str
    """A hash of all that decides the file's content."""
    size: int
    parts: list[str]


def write_chapters(speaker: Speaker, book: Book, folder: ChapterFolder, mastering: Mastering, settings: str) -> None:
    with kept_parts(folder.path / OWN_FOLDER / "parts", folder.path, settings) as finished:
        files = _Files(folder, book, finished, mastering)
        due = [chapter for chapter in book.chapters if not files.is_current(chapter)]
        speaker.has_spoken = len(due) < len(book.chapters)
        speak_missing(speaker, replace(book, chapters=tuple(due)), finished)
        due = [chapter for chapter in due if any(map(finished.samples, chapter.parts))]

        def report(done: int, share: float) -> None:
            speaker.progress("writing", (done + share) / len(due))

        for done, chapter in enumerate(due):
            files.write(speaker, chapter, partial(report, done))
        files.remove_stale()
        speaker.progress("writing", 1)


class _Files:
    """The folder's files, and the record of those that were written here. No other file is ever removed."""

    def __init__(self, folder: ChapterFolder, book: Book, finished: FinishedParts, mastering: Mastering) -> None:
        self._folder, self._book, self._finished, self._mastering = folder, book, finished, mastering
        self._cover = mastering.cover or book.cover
        self._cover_hash = self._cover and hashlib.sha256(self._cover.content).hexdigest()
        self._record = folder.path / OWN_FOLDER / _RECORD
        self._written = self._read_record()

    def is_current(self, chapter: Chapter) -> bool:
        return all(
            self._is_intact(name) and self._written[name].key == self._key(chapter) for name in self._names(chapter)
        )

    def write(self, speaker: Speaker, chapter: Chapter, report: Callable[[float], object]) -> None:
        book, names = self._book, self._names(chapter)
        track = assemble(speaker, replace(book, chapters=(chapter,)), self._finished, self._mastering, report)
        labels = Labels(chapter.title, book.author, self._cover, album=book.title, track=str(chapter.number))
        track = self._mastering.apply(replace(track, labels=labels), speaker.rate)
        rate = self._mastering.sample_rate or speaker.rate
        write_audio(self._folder.path / names[0], track.chunks, rate, synthetic=True, labels=track.labels)
        if self._folder.subtitles:
            write_subtitles(self._folder.path / names[1], track.timings)
        for name in names:
            size = (self._folder.path / name).stat().st_size
            self._written[name] = _Written(self._key(chapter), size, [*map(self._finished.name, chapter.parts)])
        self._save()

    def remove_stale(self) -> None:
        """The files of chapters that were renamed, moved or deleted, and the parts that no file needs."""
        current = {name for chapter in self._book.chapters for name in self._names(chapter)}
        stems = {Path(name).stem for name in current}
        suffixes = {Path(name).suffix for name in current}
        passed_over = {str(number) for number in self._book.passed_over}
        for name in [name for name in self._written if Path(name).stem not in stems and Path(name).suffix in suffixes]:
            if re.split("[ .]", name)[0].lstrip("0") not in passed_over:
                if self._is_intact(name):
                    (self._folder.path / name).unlink()
                del self._written[name]
        self._save()
        self._finished.keep_only({part for each in self._written.values() for part in each.parts})

    @property
    def _digits(self) -> int:
        return max(2, len(str(self._book.chapter_count)))

    def _names(self, chapter: Chapter) -> list[str]:
        """The audio file's, and any subtitle file's. They are allowed on every system."""
        title = unicodedata.normalize("NFC", chapter.title)
        kept = (each if unicodedata.category(each)[0] in "LMN" or each in _IN_NAMES else " " for each in title)
        words = " ".join("".join(kept).split())
        stem = f"{chapter.number:0{self._digits}} {words.encode()[:LONGEST_NAME_BYTES].decode(errors='ignore')}".strip()
        return [stem + suffix for suffix in (f".{self._folder.format}", self._folder.subtitles) if suffix]

    def _key(self, chapter: Chapter) -> str:
        labels = [chapter.title, chapter.number, self._book.title, self._book.author, self._cover_hash]
        loudness = self._mastering.loudness and float(self._mastering.loudness)
        facts = [[*map(self._finished.name, chapter.parts)], labels, loudness, self._mastering.sample_rate]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()

    def _is_intact(self, name: str) -> bool:
        path = self._folder.path / name
        return name in self._written and path.is_file() and path.stat().st_size == self._written[name].size

    def _read_record(self) -> dict[str, _Written]:
        """A damaged record is as good as none."""
        try:
            record = json.loads(self._record.read_bytes())
            version, title = record["version"], record.get("title", "")
            files = record["files"] if version == VERSION else {}
            written = {name: _Written(**each) for name, each in files.items() if Path(name).name == name}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}
        if version != VERSION:
            raise VarstokError(f"{self._record} has version {version!r}, and {VERSION} is known; upgrade varstok")
        self._refuse_another_book(title, written)
        return written

    def _refuse_another_book(self, title: str, written: dict[str, _Written]) -> None:
        """Refuse a folder that holds another book, whose files would be taken for this book's old ones."""
        present = {name: each for name, each in written.items() if (self._folder.path / name).exists()}
        parts = {part for each in present.values() for part in each.parts}
        shares_text = any(self._finished.name(text) in parts for each in self._book.chapters for text in each.parts)
        shares_names = any(self._names(chapter)[0] in present for chapter in self._book.chapters)
        is_same = shares_text or (title == self._book.title and (title or shares_names or self._book.passed_over))
        if present and not is_same:
            raise VarstokError(f"{self._folder.path} holds the chapters of another book; choose another folder")

    def _save(self) -> None:
        files = {name: asdict(each) for name, each in self._written.items()}
        atomic.write_text(self._record, json.dumps({"version": VERSION, "title": self._book.title, "files": files}))
