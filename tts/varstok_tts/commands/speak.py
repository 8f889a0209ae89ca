import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from varstok.commands import options as shared
from varstok_tts.commands import options
from varstok_tts.commands.progress import progress_bar

if TYPE_CHECKING:
    from varstok_tts.jobs.documents import Document
    from varstok_tts.synthesizer import Options

FILE = click.Path(path_type=Path)
PIPE = Path("-")


@click.command()
@click.option("--text", help="What to say.")
@click.option("--text-file", type=FILE, help="A text, a book (.epub, .md, .html), cues to dub (.srt, .vtt), or -.")
@click.option("--list", "test_list", type=FILE, help="A list of id|prompt text|prompt audio|text lines.")
@options.prompt
@options.voice
@options.prompt_text
@click.option(
    "--out",
    required=True,
    type=FILE,
    help="A .wav, .flac, .opus, .mp3, .m4a, .m4b; - pipes WAV; a folder for --list.",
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
def speak(
    text: str | None,
    text_file: Path | None,
    test_list: Path | None,
    prompt: Path | None,
    voice: str | None,
    prompt_text: str | None,
    out: Path,
    subtitles: Path | None,
    corpus: Path | None,
    **settings: Any,
) -> None:
    """Say a text in a prompt's voice."""
    if [text, text_file, test_list].count(None) != 2:
        raise click.UsageError("give one of --text, --text-file and --list")
    if [prompt, voice, test_list].count(None) < 2:
        raise click.UsageError("give at most one of --prompt, --voice and --list")
    if subtitles and test_list:
        raise click.UsageError("--subtitles goes with one text, not with --list")
    # `make speak PROMPT=~/me.wav` hands over a tilde that the shell has left alone.
    prompt, out = prompt and prompt.expanduser(), out.expanduser()
    if prompt and prompt.resolve() == out.resolve():
        raise click.UsageError(f"{out} is the prompt itself; give --out another name")
    from varstok_tts.synthesizer import Synthesizer

    loading = {name: settings.pop(name) for name in ("model", "device", "precision", "lexicon", "whisper")}
    if test_list:
        from varstok_tts.lists.cases import read_test_list
        from varstok_tts.lists.speaking import speak_list

        cases = read_test_list(test_list, corpus)
        problems = speak_list(Synthesizer.load(**loading), cases, out, **settings)
        for problem in problems:
            click.echo(f"skipped: {problem}", err=True)
        click.echo(out)
        if problems:
            raise click.ClickException(f"{len(problems)} of the list's lines were skipped; the others are in {out}")
        return

    if out == PIPE and sys.stdout.isatty():
        raise click.UsageError("--out - writes audio, so pipe it to a player or a file")
    from varstok_tts.jobs.documents import check_outputs, speak_document

    check_outputs(
        None if out == PIPE else out, subtitles, text_file, Path(voice) if voice else None, loading["lexicon"]
    )
    document = _read(text, text_file)
    tts = Synthesizer.load(**loading)
    target = partial(click.echo, nl=False) if out == PIPE else out
    with progress_bar() as progress:
        chosen = tts.voice(prompt or voice, prompt_text)
        speak_document(tts, document, target, chosen, subtitles, progress, cast("Options", settings))
    if out != PIPE:
        click.echo(out)


def _read(text: str | None, file: Path | None) -> "Document":
    from varstok.files.text_file import MAX_BYTES, decode_text
    from varstok_tts.jobs.books.book import Book
    from varstok_tts.jobs.documents import read_document

    if file == PIPE:
        return Book.of_text(decode_text(sys.stdin.buffer.read(MAX_BYTES), "standard input"))
    return read_document(file) if file else Book.of_text(text or "")
