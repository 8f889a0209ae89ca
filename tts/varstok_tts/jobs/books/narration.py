"""A book's parts, spoken in order, with pauses between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, groupby

from torch import Tensor

from varstok.audio.labels import ChapterMark, Labels
from varstok_tts.generation.stream import PAUSE_SECONDS, SpeechStream
from varstok_tts.generation.timing import Timing, shifted
from varstok_tts.jobs.books.book import Book, named_parts
from varstok_tts.jobs.books.finished_parts import FinishedParts
from varstok_tts.jobs.mastering import HEAD_SECONDS, TAIL_SECONDS, Mastering, gain_for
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
        speaker.finish()
        speaker.progress("speaking", 1)

    return Track(chunks(), timings)


def speak_missing(speaker: Speaker, book: Book, finished: FinishedParts) -> None:
    """Speak the parts that `finished` lacks."""
    names = {text: name for _, name, text in named_parts(book)}
    missing = [text for text in names if finished.samples(text) is None]
    speaker.has_spoken |= len(missing) < len(names)
    characters = sum(map(len, names)) or 1
    read = characters - sum(map(len, missing))
    for text in missing:
        if speech := speaker.stream(text, names[text]):
            chunks = _reported(speaker, speech, read / characters, len(text) / characters)
            finished.add(text, chunks, timings_at_the_end(speech), speaker.rate)
        read += len(text)
    speaker.finish()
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
