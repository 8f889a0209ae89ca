"""A book's parts, spoken in order, with pauses between them."""

from collections.abc import Iterator
from dataclasses import dataclass

from torch import Tensor

from varstok.audio.labels import ChapterMark, Labels
from varstok_tts.generation.stream import PAUSE_SECONDS, SpeechStream
from varstok_tts.generation.timing import Timing, shifted
from varstok_tts.jobs.books.book import Book
from varstok_tts.jobs.books.finished_parts import FinishedParts
from varstok_tts.jobs.speaker import Speaker, Track, silence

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
        for chapter, name, text in _parts(book):
            if speech := speaker.stream(text, name):
                start = end = _start_after(last, chapter, speaker)
                yield from silence(start - last.end if last else 0)
                for chunk in _reported(speaker, speech, read / characters, len(text) / characters):
                    end += len(chunk)
                    yield chunk
                timings.extend(shifted(each, start / speaker.rate) for each in (speech.timings if timed else []))
                last = _Placed(text, chapter, start, end)
            read += len(text)
        speaker.finish()
        speaker.progress("speaking", 1)

    return Track(chunks(), timings)


def narrate(speaker: Speaker, book: Book, finished: FinishedParts) -> Track:
    """Speak the parts that `finished` lacks, and return the whole book from its files."""
    _speak_missing(speaker, book, finished)
    placed: list[_Placed] = []
    for chapter, _, text in _parts(book):
        if samples := finished.samples(text):
            start = _start_after(placed[-1] if placed else None, chapter, speaker)
            placed.append(_Placed(text, chapter, start, start + samples))

    def chunks() -> Iterator[Tensor]:
        written = 0
        for part in placed:
            yield from silence(part.start - written)
            written = part.start
            for chunk in finished.chunks(part.text):
                speaker.progress("writing", written / placed[-1].end)
                written += len(chunk)
                yield chunk
        speaker.progress("writing", 1)

    timings = (shifted(each, part.start / speaker.rate) for part in placed for each in finished.timings(part.text))
    return Track(chunks(), timings, Labels(book.title, book.author, book.cover, _marks(book, placed)))


def _speak_missing(speaker: Speaker, book: Book, finished: FinishedParts) -> None:
    names = {text: name for _, name, text in _parts(book)}
    missing = [text for text in names if finished.samples(text) is None]
    speaker.has_spoken = len(missing) < len(names)
    characters = sum(map(len, names)) or 1
    read = characters - sum(map(len, missing))
    for text in missing:
        if speech := speaker.stream(text, names[text]):
            chunks = _reported(speaker, speech, read / characters, len(text) / characters)
            finished.add(text, chunks, _timings_at_the_end(speech), speaker.rate)
        read += len(text)
    speaker.finish()
    speaker.progress("speaking", 1)


def _parts(book: Book) -> Iterator[tuple[int, str, str]]:
    """Each part's chapter, its name in a warning, and its text."""
    for number, chapter in enumerate(book.chapters):
        name = f'the chapter "{chapter.title[:60]}"' if chapter.title else "the text"
        for text in chapter.parts:
            yield number, name if len(chapter.parts) == 1 else f"a part of {name}", text


def _start_after(last: _Placed | None, chapter: int, speaker: Speaker) -> int:
    if last is None:
        return 0
    pause = PAUSE_SECONDS["paragraph"] if chapter == last.chapter else CHAPTER_PAUSE_SECONDS
    return last.end + round(pause / speaker.speed * speaker.rate)


def _reported(speaker: Speaker, speech: SpeechStream, done: float, share: float) -> Iterator[Tensor]:
    for chunk in speech:
        speaker.progress("speaking", done + share * speech.progress)
        yield chunk


def _timings_at_the_end(speech: SpeechStream) -> Iterator[Timing]:
    yield from speech.timings


def _marks(book: Book, placed: list[_Placed]) -> tuple[ChapterMark, ...]:
    starts = sorted({part.chapter: part.start for part in reversed(placed)}.items())
    ends = [*(start for _, start in starts[1:]), placed[-1].end]
    marks = (
        ChapterMark(book.chapters[number].title, start, end) for (number, start), end in zip(starts, ends, strict=True)
    )
    return tuple(marks) if any(chapter.title for chapter in book.chapters) else ()
