import os
import sys
import typing
from collections.abc import Collection
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from varstok.commands import options as shared
from varstok.garbage import long_lived
from varstok_tts.commands import options
from varstok_tts.commands.options import progress_bar

if TYPE_CHECKING:
    from varstok_tts.documents.sources import Document
    from varstok_tts.synthesizer import Options

FILE = click.Path(path_type=Path)
PIPE = Path("-")


def _as_cast(_context: click.Context, _option: click.Parameter, entries: tuple[str, ...]) -> dict[str, str]:
    cast: dict[str, str] = {}
    for entry in entries:
        from varstok_tts.text.markup.cast import cast_name

        name, _, voice = map(str.strip, entry.partition("="))
        if not name or not voice:
            raise click.BadParameter(f"{entry!r} lacks a name or a voice; write it like Anna=alto")
        if cast_name(name, cast):
            raise click.BadParameter(f"{name} is given twice; give each name one voice")
        cast[name] = os.path.expanduser(voice)  # noqa: PTH111 - a built-in name is no path
    return cast


@click.command()
@click.option("--text", help="What to say.")
@click.option(
    "--text-file", type=FILE, help="A text, a book (.epub, .md, .html), cues to dub (.srt, .vtt, .ass), or -."
)
@click.option("--list", "test_list", type=FILE, help="A list of id|prompt text|prompt audio|text lines.")
@options.prompt
@options.voice
@options.prompt_text
@click.option(
    "--cast",
    metavar="NAME=VOICE",
    multiple=True,
    callback=_as_cast,
    help="Who says the lines labelled NAME: a built-in voice, a saved one or a recording. Repeat it for each name.",
)
@click.option(
    "--out",
    "written_out",
    type=click.Path(),
    help="A .wav, .flac, .opus, .mp3, .m4a, .m4b; - pipes WAV; a folder for a book's chapters or for --list.",
)
@click.option("--subtitles", type=FILE, help="Also write a .srt or .vtt, or a .json of each word's times.")
@click.option("--seed", default=0, help="Another seed gives another reading.")
@click.option("--speed", default=1.0, type=click.FloatRange(0.5, 2), help="The tempo. Pitch is left alone.")
@click.option("--temperature", type=float, help="Lower is plainer.  [default: the model's]")
@click.option("--top-k", type=int, help="Draw from this many tokens; 0 for all.  [default: the model's]")
@click.option("--top-p", type=float, help="Draw from this much of the probability.  [default: the model's]")
@click.option("--lexicon", type=FILE, help="A file of your own pronunciations.")
@click.option("--corpus", type=FILE, help="The LibriTTS or LibriSpeech folder, for a list that has only ids.")
@shared.model
@shared.device
@options.precision
@options.whisper
@click.option("--list-chapters", is_flag=True, help="Print each chapter's number, name and rough length, and stop.")
@click.option("--print-text", is_flag=True, help="Print the words that would be said, and stop.")
@click.option("--print-phonemes", is_flag=True, help="Print the IPA that would be said, and stop.")
@click.option("--chapters", metavar="2-5,9|all", help="Speak only these; all adds contents pages, imprints and notes.")
@click.option(
    "--chapter-level", type=click.IntRange(1, 6), help="Chapters start at these headings.  [default: guessed]"
)
@click.option("--format", metavar="SUFFIX", help="Of the chapters' files, where --out is a folder.  [default: mp3]")
@click.option("--loudness", type=float, metavar="DB", help="Each chapter's RMS, such as -20, with peaks under -3 dB.")
@click.option("--sample-rate", type=int, metavar="HZ", help="Of the audio.  [default: the model's]")
@click.option("--cover", type=FILE, help="A picture for the audio file.  [default: the book's]")
@shared.force
def speak(
    text: str | None,
    text_file: Path | None,
    test_list: Path | None,
    prompt: Path | None,
    voice: str | None,
    prompt_text: str | None,
    cast: dict[str, str],
    written_out: str | None,
    subtitles: Path | None,
    corpus: Path | None,
    list_chapters: bool,
    print_text: bool,
    print_phonemes: bool,
    chapters: str | None,
    chapter_level: int | None,
    format: str | None,
    loudness: float | None,
    sample_rate: int | None,
    cover: Path | None,
    force: bool,
    **settings: Any,
) -> None:
    """Say a text in a prompt's voice."""
    if [text, text_file, test_list].count(None) != 2:
        raise click.UsageError("give one of --text, --text-file and --list")
    if [prompt, voice, test_list].count(None) < 2:
        raise click.UsageError("give at most one of --prompt, --voice and --list")
    if test_list and (subtitles or cast):
        raise click.UsageError("--subtitles and --cast go with one text, not with --list")
    if chapter_level and not text_file:
        raise click.UsageError("--chapter-level goes with a book, given as --text-file")
    is_preview = list_chapters or print_text or print_phonemes
    if test_list and (is_preview or {chapters, format, loudness, sample_rate, cover} != {None}):
        raise click.UsageError("the options for a book and its audio go with --text or --text-file, not with --list")
    loading = {name: settings.pop(name) for name in ("model", "device", "precision", "lexicon", "whisper")}
    with long_lived():
        from varstok_tts.documents.sources import chosen

    if is_preview:
        document = _read(text, text_file, chapter_level, cast, is_live=False)
        if list_chapters:
            _list_chapters(document, chapters, settings["speed"])
        if print_text or print_phonemes:
            _print(chosen(document, chapters, cast), print_text, print_phonemes, cast, loading)
        return
    if not written_out:
        raise click.UsageError("Missing option '--out'.")
    # `make speak PROMPT=~/me.wav` hands over a tilde that the shell has left alone.
    written_out = os.path.expanduser(written_out)  # noqa: PTH111 - a Path would lose the last slash
    prompt, out = prompt and prompt.expanduser(), Path(written_out)
    with long_lived():
        from varstok.model_folder import model_files
        from varstok_tts.documents import speaking
        from varstok_tts.synthesizer import Synthesizer

    inputs = [test_list, voice, cover, loading["lexicon"], *speaking.files_of([prompt, *cast.values()])]
    inputs += [*model_files(loading["model"]), 0 if text_file == PIPE else None]
    if test_list:
        if out == PIPE or (out.suffix[1:2].isalpha() and not speaking.names_folder(written_out)):
            raise click.UsageError("--list writes a file for each line, so give a folder as --out, such as outputs/")
        _speak_list(test_list, corpus, out, inputs, force, loading, settings)
        return
    if out == PIPE and sys.stdout.isatty():
        raise click.UsageError("--out - writes audio, so pipe it to a player or a file")
    from varstok_tts.documents.books.cover import read_cover_file
    from varstok_tts.documents.mastering import Mastering

    target: speaking.Target = partial(click.echo, nl=False) if out == PIPE else out
    if text_file and out != PIPE:
        target, subtitles = speaking.plan_outputs(text_file, written_out, subtitles, format, inputs, force)
    elif format:
        raise click.UsageError("--format goes with --text-file and a folder as --out")
    else:
        speaking.check_outputs(None if out == PIPE else out, subtitles, [text_file, *inputs], force)
    mastering = Mastering(loudness, sample_rate, read_cover_file(cover) if cover else None)
    is_live = out == PIPE and {chapters, chapter_level, loudness} == {None}
    document = chosen(_read(text, text_file, chapter_level, cast, is_live), chapters, cast)
    tts = Synthesizer.load(**loading)
    with progress_bar() as progress:
        speaker, sampling = tts._voice(prompt or voice, prompt_text), typing.cast("Options", settings | {"cast": cast})
        speaking.speak_document(tts, document, target, speaker, subtitles, progress, sampling, mastering=mastering)
    if out != PIPE:
        click.echo(out)


def _speak_list(
    path: Path,
    corpus: Path | None,
    out: Path,
    inputs: list[object],
    force: bool,
    loading: dict[str, Any],
    settings: dict[str, Any],
) -> None:
    from varstok_tts.lists.cases import read_test_list
    from varstok_tts.lists.speaking import check_folder, speak_list
    from varstok_tts.synthesizer import Synthesizer

    cases = read_test_list(path, corpus)
    check_folder(cases, out, inputs, force)
    problems = speak_list(Synthesizer.load(**loading), cases, out, **settings)
    for problem in problems:
        click.echo(f"skipped: {problem}", err=True)
    click.echo(out)
    if problems:
        raise click.ClickException(f"{len(problems)} of the list's lines were skipped; the others are in {out}")


def _read(
    text: str | None, file: Path | None, chapter_level: int | None, cast: Collection[str], is_live: bool
) -> "Document":
    from varstok.files.text_file import MAX_BYTES, decode_text, read_arriving
    from varstok_tts.documents.books.book import Book
    from varstok_tts.documents.sources import arriving_document, document_of, read_document

    if file is None:
        return Book.of_text(text or "")
    if file != PIPE:
        return read_document(file, chapter_level, cast)
    name, piped = Path("standard input"), typing.cast(BufferedIOBase, sys.stdin.buffer)
    if is_live and not piped.seekable():
        return arriving_document(read_arriving(piped, name), name, cast)
    return document_of(decode_text(piped.read(MAX_BYTES), name), name, chapter_level, cast)


def _list_chapters(document: "Document", chapters: str | None, speed: float) -> None:
    from varstok_tts.documents.books.book import Book, describe, select

    if not isinstance(document, Book):
        raise click.UsageError("subtitles have no chapters; --print-text shows their words")
    listed = [*enumerate(document.chapters, 1)]
    if chapters is not None:
        listed = [(each.number, each) for each in select(document, chapters).chapters]
    for number, chapter in listed:
        click.echo(f"{number:>{len(str(len(document.chapters)))}}  {describe(chapter, speed)}")


def _print(document: "Document", words: bool, phonemes: bool, cast: Collection[str], loading: dict[str, Any]) -> None:
    """The default model reads English phonemes. Only another is loaded, to learn how it reads."""
    from varstok_tts.documents.sources import preview
    from varstok_tts.text.espeak import ENGLISH
    from varstok_tts.text.lexicon import Lexicon
    from varstok_tts.text.pronunciation import spoken_phonemes, spoken_words

    front_end = None
    if loading["model"]:
        from varstok_tts.models.folder import load_tts

        front_end = load_tts(loading["model"]).front_end
    language, as_written = (front_end.language, front_end.as_written) if front_end else (ENGLISH, False)
    if phonemes and as_written:
        raise click.UsageError("this model reads subwords, and no phonemes; --print-text shows what it reads")
    lexicon = Lexicon.of(loading["lexicon"], language)

    def show(text: str) -> str:
        shown = [spoken_words(text, lexicon, language, cast, as_written)] if words else []
        if front_end and as_written:
            front_end.encode(shown[0])  # which warns of the characters that it lacks
        return "\n".join(shown + ([spoken_phonemes(text, lexicon, language, cast)] if phonemes else []))

    for place, text in enumerate(preview(document, show)):
        click.echo("\n" * bool(place) + text)
