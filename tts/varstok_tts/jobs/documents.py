"""A book, a subtitle file or a text, to an audio file and its subtitles."""

import json
import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Unpack

from varstok.audio.writing import encode_stream, format_of, write_audio
from varstok.errors import VarstokError
from varstok_tts.jobs.books.book import Book
from varstok_tts.jobs.books.finished_parts import FinishedParts, finished_parts
from varstok_tts.jobs.books.narration import narrate, narrate_live
from varstok_tts.jobs.books.reading import read_book
from varstok_tts.jobs.cues.dubbing import dub
from varstok_tts.jobs.cues.reading import SUFFIXES, Cue, read_cues
from varstok_tts.jobs.cues.writing import write_subtitles, writer_for
from varstok_tts.jobs.speaker import Progress, Speaker, Track
from varstok_tts.synthesizer import Options, Synthesizer
from varstok_tts.voices.prompt_cache import VoiceSource

Document = Book | list[Cue]
Pipe = Callable[[bytes], object]


def speak_file(
    tts: Synthesizer,
    source: str | Path,
    out: str | Path,
    voice: VoiceSource = None,
    *,
    subtitles: str | Path | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> None:
    """Speak an EPUB, HTML, Markdown or text file to the audio file `out`, or dub a SubRip or WebVTT file.

    `progress` is called with the stage, "speaking" or "writing", and the share of it that is done. A book that was
    interrupted goes on when the same call is made again, and so the seed is 0 unless one is given.
    """
    source, out, subtitles = Path(source), Path(out), None if subtitles is None else Path(subtitles)
    check_outputs(out, subtitles, source, Path(voice) if isinstance(voice, str | Path) else None)
    speak_document(tts, read_document(source), out, voice, subtitles, progress, Options(seed=0) | options)


def read_document(path: Path) -> Document:
    return read_cues(path) if path.suffix.lower() in SUFFIXES else read_book(path)


def check_outputs(audio: Path | None, subtitles: Path | None, *inputs: Path | None) -> None:
    """Refuse at once what would fail only after the work, or would overwrite an input."""
    if audio:
        format_of(audio)
    if subtitles:
        writer_for(subtitles)
    for path in filter(None, (audio, subtitles)):
        if path.is_dir():
            raise VarstokError(f"{path} is a folder; give a file name")
        if path.is_file() and any(each.exists() and path.samefile(each) for each in filter(None, inputs)):
            raise VarstokError(f"{path} is an input too; give the output another name")
        try:
            if not _is_device(path):
                tempfile.TemporaryFile(dir=next(each for each in path.resolve().parents if each.exists())).close()
        except OSError as error:
            raise VarstokError(f"cannot write {path}: {error.strerror}; choose another place") from error


def speak_document(
    tts: Synthesizer,
    document: Document,
    out: Path | Pipe,
    voice: VoiceSource,
    subtitles: Path | None,
    progress: Progress | None,
    options: Options,
    kept_parts: Path | None = None,
) -> None:
    """A pipe is given WAV while it is being made. A book's parts stay in `kept_parts`, which the caller then owns."""
    if options.get("seed") is None:
        options = options | {"seed": secrets.randbits(63)}
    speaker = Speaker(tts, tts.voice(voice), options, progress or (lambda *_: None))
    with _track(speaker, document, out, subtitles is not None, kept_parts) as track:
        if isinstance(out, Path):
            write_audio(out, track.chunks, tts.sample_rate, synthetic=True, labels=track.labels)
        else:
            for block in encode_stream(track.chunks, tts.sample_rate, "wav"):
                out(block)
        if subtitles:
            write_subtitles(subtitles, track.timings)


@contextmanager
def _track(speaker: Speaker, document: Document, out: Path | Pipe, timed: bool, kept: Path | None) -> Iterator[Track]:
    if not isinstance(document, Book):
        yield dub(speaker, document)
    elif not isinstance(out, Path) or _is_device(out) or document.is_short_text:
        yield narrate_live(speaker, document, timed)
    else:
        options = {name: str(value) for name, value in speaker.options.items() if value is not None}
        settings = [speaker.tts._fingerprint(speaker.voice), options | {"speed": str(float(speaker.speed))}]
        key = json.dumps(settings, sort_keys=True)
        with nullcontext(FinishedParts(kept, key)) if kept else finished_parts(out, key) as finished:
            yield narrate(speaker, document, finished)


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()
