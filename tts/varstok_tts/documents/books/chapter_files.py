"""A book as a folder with a file for each chapter, in which only what has changed is made again."""

import hashlib
import json
import os
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from varstok.audio.labels import Labels
from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files.overwriting import check_unnamed
from varstok_tts.documents.books.book import Book, Chapter
from varstok_tts.documents.books.chapter_record import PARTS_FOLDER, Record, sentence_hashes
from varstok_tts.documents.books.narration import FinishedParts, assemble, kept_parts, speak_missing
from varstok_tts.documents.mastering import Mastering
from varstok_tts.documents.speaker import Speaker
from varstok_tts.documents.subtitles.writing import SUFFIXES as SUBTITLE_SUFFIXES
from varstok_tts.documents.subtitles.writing import write_subtitles

FORMATS = ("mp3", "m4a", "m4b", "opus", "flac", "wav", "aac")
LONGEST_NAME_BYTES = 100

_IN_NAMES = "_'’,()&-\u200c\u200d"  # Persian and Indic words are spelt with the two joiners


@dataclass(frozen=True)
class ChapterFolder:
    path: Path
    format: str
    subtitles: str | None
    """The suffix, such as `.srt`, of a file beside each chapter's."""
    source: Path
    inputs: Sequence[object]
    force: bool


def write_chapters(speaker: Speaker, book: Book, folder: ChapterFolder, mastering: Mastering) -> None:
    with kept_parts(folder.path / PARTS_FOLDER, folder.path, speaker.settings) as finished:
        files = _Files(folder, book, finished, mastering)
        due = [chapter for chapter in book.chapters if files.due[chapter.number]]
        if len(due) < len(book.chapters):
            speaker.skips.note_speech()
        speak_missing(speaker, replace(book, chapters=tuple(due)), finished)
        due = [chapter for chapter in due if any(map(finished.samples, chapter.parts))]

        def report(done: int, share: float) -> None:
            speaker.progress("writing", (done + share) / len(due))

        for done, chapter in enumerate(due):
            files.write(speaker, chapter, partial(report, done))
        files.remove_stale()
        speaker.progress("writing", 1)


class _Files:
    """What is to be written and removed. Making it refuses whatever would lose a file."""

    def __init__(self, folder: ChapterFolder, book: Book, finished: FinishedParts, mastering: Mastering) -> None:
        self._folder, self._book, self._finished, self._mastering = folder, book, finished, mastering
        self._cover = mastering.cover or book.cover
        self._cover_hash = self._cover and hashlib.sha256(self._cover.content).hexdigest()
        self._record = Record.read(folder.path)
        self._chosen_sentences = _sentences(book.chapters)
        self._keys = {self._stem(each): self._key(each) for each in book.chapters}
        self.due = {each.number: [*filter(self._is_due, self._names(each))] for each in book.chapters}
        """The names of each chapter's files that must be written."""
        due = dict.fromkeys(name for names in self.due.values() for name in names)
        self._passed_over = {*map(self._stem, book.passed_over)}
        self._stale = [name for name in self._record.files if name not in due and self._is_stale(name)]
        source = hashlib.sha256(os.fsencode(folder.source.resolve())).hexdigest() if folder.source.is_file() else ""
        check_unnamed([folder.path / name for name in [*due, *self._stale]], folder.inputs, force=True)
        if not folder.force:
            self._check_book(source, due)
            check_unnamed(folder.path / name for name in due if not self._record.is_unchanged(name))
        self._record.title, self._record.source = book.title, source

    def write(self, speaker: Speaker, chapter: Chapter, report: Callable[[float], object]) -> None:
        book = self._book
        track = assemble(speaker, replace(book, chapters=(chapter,)), self._finished, self._mastering, report)
        labels = Labels(chapter.title, book.author, self._cover, album=book.title, track=str(chapter.number))
        track = self._mastering.apply(replace(track, labels=labels), speaker.rate)
        rate = self._mastering.sample_rate or speaker.rate
        for name in self.due[chapter.number]:
            if (path := self._folder.path / name).suffix in SUBTITLE_SUFFIXES:
                write_subtitles(path, track.timings, force=True)
            else:
                write_audio(path, track.chunks, rate, synthetic=True, labels=track.labels)
            self._record.add(
                name, self._keys[path.stem], [*map(self._finished.name, chapter.parts)], _sentences([chapter])
            )
        self._record.save()

    def remove_stale(self) -> None:
        """With them go the parts that no file needs."""
        for name in self._stale:
            if self._record.is_unchanged(name):
                (self._folder.path / name).unlink()
            else:
                warnings.warn(f"kept {name}, which was edited, though it no longer fits the book", stacklevel=1)
            del self._record.files[name]
        self._record.save()
        self._finished.keep_only({part for each in self._record.files.values() for part in each.parts})

    def _check_book(self, source: str, due: Iterable[str]) -> None:
        path, files, elsewhere = self._folder.path, self._record.files, _sentences(self._book.passed_over)
        sentences, stems = self._chosen_sentences | elsewhere, {*self._keys, *self._passed_over}
        if files and not self._record.is_of(self._book.title, source, sentences, stems):
            raise VarstokError(f"{path} holds another book; choose another folder, or replace it with --force")
        for name in due:
            if name in files and files[name].is_among(elsewhere) and not files[name].is_among(self._chosen_sentences):
                raise VarstokError(f"{path / name} holds a chapter that has moved; speak that one too, or use --force")

    def _is_due(self, name: str) -> bool:
        """An edited file is left alone for as long as its chapter is the same."""
        written, path = self._record.files.get(name), self._folder.path / name
        if not written or written.key != self._keys[path.stem] or not path.stat().st_size:
            return True
        if self._record.is_unchanged(name):
            return False
        if not self._folder.force:
            warnings.warn(f"kept {name}, which was edited; --force writes it again", stacklevel=1)
        return self._folder.force

    def _is_stale(self, name: str) -> bool:
        """Subtitles of an earlier reading are, and so are the files of a chapter that has another name or is gone."""
        stem, suffix, written = Path(name).stem, Path(name).suffix, self._record.files[name]
        if suffix not in (f".{self._folder.format}", *SUBTITLE_SUFFIXES) or stem in self._passed_over:
            return False
        if stem in self._keys:
            return written.key != self._keys[stem]
        is_whole_book = not any(each.parts for each in self._book.passed_over)
        return is_whole_book or written.is_among(self._chosen_sentences)

    def _stem(self, chapter: Chapter) -> str:
        """A name that every system allows."""
        title = unicodedata.normalize("NFC", chapter.title)
        kept = (each if unicodedata.category(each)[0] in "LMN" or each in _IN_NAMES else " " for each in title)
        words = " ".join("".join(kept).split()).encode()[:LONGEST_NAME_BYTES].decode(errors="ignore")
        digits = max(2, len(str(len(self._book.chapters) + len(self._book.passed_over))))
        return f"{chapter.number:0{digits}} {words}".strip()

    def _names(self, chapter: Chapter) -> list[str]:
        return [self._stem(chapter) + each for each in (f".{self._folder.format}", self._folder.subtitles) if each]

    def _key(self, chapter: Chapter) -> str:
        labels = [chapter.title, chapter.number, self._book.title, self._book.author, self._cover_hash]
        loudness = self._mastering.loudness and float(self._mastering.loudness)
        facts = [[*map(self._finished.name, chapter.parts)], labels, loudness, self._mastering.sample_rate]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def _sentences(chapters: Iterable[Chapter]) -> set[int]:
    return {
        each for chapter in chapters for each in sentence_hashes(chapter.title, chapter.unabridged or chapter.parts)
    }
