"""A book, a subtitle file or a text, to audio and its subtitles."""

import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Unpack

from varstok.audio.labels import ChapterMark, Labels
from varstok.audio.writing import check_labels, encode_stream, format_of, write_audio
from varstok.errors import VarstokError
from varstok.files.overwriting import check_named
from varstok_tts.documents.books.book import Book, Selection
from varstok_tts.documents.books.chapter_files import FORMATS, ChapterFolder, write_chapters
from varstok_tts.documents.books.cover import read_cover_file
from varstok_tts.documents.books.narration import (
    FinishedParts,
    assemble,
    finished_parts,
    narrate_live,
    speak_missing,
    timings_at_the_end,
)
from varstok_tts.documents.mastering import Mastering
from varstok_tts.documents.sources import Document, chosen, read_document
from varstok_tts.documents.speaker import Progress, Speaker, Track
from varstok_tts.documents.subtitles.dubbing import dub
from varstok_tts.documents.subtitles.writing import SUFFIXES as SUBTITLE_SUFFIXES
from varstok_tts.documents.subtitles.writing import check_subtitle_file, write_subtitles
from varstok_tts.synthesizer import Options, Synthesizer
from varstok_tts.voices.preparation import recordings_of
from varstok_tts.voices.prompt_cache import VoiceSource

Pipe = Callable[[bytes], object]
Target = Path | ChapterFolder | Pipe

_AS_SPOKEN = Mastering()


def speak_file(
    tts: Synthesizer,
    source: str | Path,
    out: str | Path,
    voice: VoiceSource = None,
    *,
    subtitles: str | Path | None = None,
    progress: Progress | None = None,
    chapters: Selection = None,
    chapter_level: int | None = None,
    format: str | None = None,
    loudness: float | None = None,
    sample_rate: int | None = None,
    cover: str | Path | None = None,
    force: bool = False,
    **options: Unpack[Options],
) -> None:
    """Speak an EPUB, HTML, Markdown or text file, or dub a subtitle file.

    A book that was interrupted goes on when the same call is made again, and so the seed is 0 unless one is given.

    Args:
        tts: The synthesizer.
        source: The book or the subtitles.
        out: An audio file, or a folder that gets a file for each chapter.
        voice: Anything that `Synthesizer.voice` takes.
        subtitles: A `.srt`, `.vtt` or `.json` file to write too. For a folder, just the format, such as "srt".
        progress: Is called with the stage, "speaking" or "writing", and the share of it that is done.
        chapters: Numbers from 1, a string such as "2-5,9", or "all" to have contents pages and the like read too.
        chapter_level: The level of the headings that start chapters, from 1 to 6, in place of a guess.
        format: Of the files in a folder. The default is "mp3".
        loudness: Each chapter's RMS in dB, such as -20. Peaks then stay under -3 dB, and chapters end in silence.
        sample_rate: Of the audio, in place of the model's.
        cover: A picture for the audio file, in place of the book's own.
        force: Replace files that VARSTok did not write, that were edited, or that are another book's.
        options: Those of `Synthesizer.speak`. A `cast` also follows the speakers that subtitles name.

    Example:
        >>> speak_file(tts, "book.md", "book.m4b", chapters="2", loudness=-20)
    """
    source, cover = Path(source), None if cover is None else Path(cover)
    subtitles = None if subtitles is None else Path(subtitles)
    cast = tts._cast(options.get("cast"))
    voices = [voice, *(options.get("cast") or {}).values()]
    recordings = files_of([each for each in voices if not (isinstance(each, str) and each in tts.voice_names)])
    target, subtitles = plan_outputs(source, out, subtitles, format, [cover, *recordings], force)
    mastering = Mastering(loudness, sample_rate, read_cover_file(cover) if cover else None)
    document = chosen(read_document(source, chapter_level, cast), chapters, cast)
    options = Options(seed=0) | options | {"cast": cast}
    speak_document(tts, document, target, voice, subtitles, progress, options, mastering=mastering)


def files_of(prompts: object) -> list[object]:
    """The recordings among prompts, and in those that are folders or lists."""
    if isinstance(prompts, list | tuple):
        return [file for each in prompts for file in files_of(each)]
    if not isinstance(prompts, str | os.PathLike):
        return []
    with suppress(VarstokError):  # a folder with no audio may only share its name with a built-in voice
        return [*recordings_of(Path(prompts))]
    return []


def plan_outputs(
    source: Path, out: str | Path, subtitles: Path | None, format: str | None, inputs: list[object], force: bool
) -> tuple[Path | ChapterFolder, Path | None]:
    """Where a book's audio goes, and any one subtitle file."""
    path, inputs = Path(out), [source, *inputs]
    if not names_folder(out):
        if format:
            raise VarstokError(f"a format is for a folder; the suffix of {path} gives that of a file")
        check_outputs(path, subtitles, inputs, force)
        return path, subtitles
    if (format := format or "mp3") not in FORMATS:
        raise VarstokError(f"there is no audio format {format!r}; choose from {', '.join(FORMATS)}")
    suffix = f".{str(subtitles).lstrip('.')}" if subtitles else None
    if suffix and suffix not in SUBTITLE_SUFFIXES:
        raise VarstokError("in a folder each chapter has its own subtitles; give only their format: srt, vtt or json")
    return ChapterFolder(path, format, suffix, source, inputs, force), None


def names_folder(out: str | Path) -> bool:
    """Whether it is one, ends in a slash, or is a new name with no suffix."""
    path = Path(out)
    return path.is_dir() or str(out).endswith(("/", os.sep)) or not (path.suffix or path.exists())


def check_outputs(audio: Path | None, subtitles: Path | None, inputs: list[object], force: bool) -> None:
    """Refuse at once what would fail only after the work, or would lose a file."""
    if audio:
        format_of(audio)
        check_named(audio, None, inputs, force)
    if subtitles:
        check_subtitle_file(subtitles, inputs, force)


def speak_document(
    tts: Synthesizer,
    document: Document,
    out: Target,
    voice: VoiceSource,
    subtitles: Path | None,
    progress: Progress | None,
    options: Options,
    kept_parts: Path | None = None,
    mastering: Mastering = _AS_SPOKEN,
) -> None:
    """A pipe is given WAV while it is being made. A book's parts stay in `kept_parts`, which the caller then owns.

    The caller has checked that `out` and `subtitles` may be replaced.
    """
    if isinstance(document, Book) and not document.chapters[0].number:
        document = chosen(document, None, options.get("cast") or ())
    rate = mastering.sample_rate or tts.sample_rate
    format = out.format if isinstance(out, ChapterFolder) else format_of(out) if isinstance(out, Path) else "wav"
    mastering = mastering.for_format(format)
    _check_job(document, out, format, mastering, rate)
    if options.get("seed") is None:
        options = options | {"seed": secrets.randbits(63)}
    speaker = Speaker(tts, tts._voice(voice), options, progress or (lambda *_: None))
    if isinstance(out, ChapterFolder):
        assert isinstance(document, Book)
        write_chapters(speaker, document, out, mastering)
        return
    with _track(speaker, document, out, subtitles is not None, kept_parts, mastering) as spoken:
        track = mastering.apply(spoken, speaker.rate)
        if isinstance(out, Path):
            write_audio(out, track.chunks, rate, synthetic=True, labels=track.labels)
        else:
            for block in encode_stream(track.chunks, rate, "wav"):
                out(block)
        if subtitles:
            write_subtitles(subtitles, track.timings, force=True)


def _check_job(document: Document, out: Target, format: str, mastering: Mastering, rate: int) -> None:
    book = document if isinstance(document, Book) else Book(())
    if book is not document and isinstance(out, ChapterFolder):
        raise VarstokError("a dub has no chapters for a folder; give a file name, such as dub.wav")
    if book is not document and mastering.loudness is not None:
        raise VarstokError("a dub's pauses would count in its loudness; leave that out, and set it when you mix")
    marks = [ChapterMark(each.title, 0, 1) for each in book.chapters if isinstance(out, Path)]
    if (cover := mastering.cover or book.cover) or len(marks) > 1:
        check_labels(format, rate, Labels(book.title, book.author, cover, tuple(marks)))


@contextmanager
def _track(
    speaker: Speaker, document: Document, out: Path | Pipe, timed: bool, kept: Path | None, mastering: Mastering
) -> Iterator[Track]:
    file = out if isinstance(out, Path) and (out.is_file() or not out.exists()) else None
    if isinstance(document, Iterator):
        # As a plain dictionary, the cast is checked against the text once that has ended.
        options = speaker.options | {"cast": dict(speaker.options["cast"] or {})}
        speech = speaker.tts.stream(document, speaker.voice, **options)
        yield Track(speech, timings_at_the_end(speech))
    elif not isinstance(document, Book):
        yield dub(speaker, document)
    elif mastering.loudness is None and (not file or document.is_short_text):
        yield narrate_live(speaker, document, timed)
    else:
        with ExitStack() as stack:
            if file and not kept:
                finished = stack.enter_context(finished_parts(file, speaker.settings))
            else:
                folder = kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))
                finished = FinishedParts(folder, speaker.settings)
            speak_missing(speaker, document, finished)
            yield assemble(speaker, document, finished, mastering, partial(speaker.progress, "writing"))
