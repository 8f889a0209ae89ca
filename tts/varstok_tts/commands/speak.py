import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from varstok.commands import options as shared
from varstok_tts.commands import options

if TYPE_CHECKING:
    from torch import Tensor

    from varstok_tts.generation.stream import SpeechStream

FILE = click.Path(path_type=Path)
PIPE = Path("-")


@click.command()
@click.option("--text", help="What to say.")
@click.option("--text-file", type=FILE, help="A file of what to say, or - for standard input.")
@click.option("--list", "test_list", type=FILE, help="A list of id|prompt text|prompt audio|text lines.")
@click.option("--prompt", type=FILE, help="A recording of the voice: 3 seconds or more.")
@click.option("--voice", metavar="NAME|FILE", help="A built-in or saved voice.  [default: the model's]")
@options.prompt_text
@click.option(
    "--out", required=True, type=FILE, help="A .wav, .flac, .opus or .mp3; - pipes WAV; with --list, a folder."
)
@click.option("--seed", default=0, help="Another seed gives another reading.")
@click.option("--speed", default=1.0, type=click.FloatRange(0.5, 2), help="The tempo. Pitch is left alone.")
@click.option("--temperature", type=float, help="Lower is plainer and clearer.  [default: the model's]")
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
    corpus: Path | None,
    **settings: Any,
) -> None:
    """Say a text in a prompt's voice."""
    if [text, text_file, test_list].count(None) != 2:
        raise click.UsageError("give one of --text, --text-file and --list")
    if [prompt, voice, test_list].count(None) < 2:
        raise click.UsageError("give at most one of --prompt, --voice and --list")
    # `make speak PROMPT=~/me.wav` hands over a tilde that the shell has left alone.
    prompt, out = prompt and prompt.expanduser(), out.expanduser()
    if prompt and prompt.resolve() == out.resolve():
        raise click.UsageError(f"{out} is the prompt itself; give --out another name")
    from varstok.audio.writing import encode_stream, format_of, write_audio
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

    if out != PIPE:
        format_of(out)
    elif sys.stdout.isatty():
        raise click.UsageError("--out - writes audio, so pipe it to a player or a file")
    words = _read(text_file) if text_file else text or ""
    tts = Synthesizer.load(**loading)
    chunks = _with_progress(tts.stream(words, tts.voice(prompt or voice, prompt_text), **settings))
    if out == PIPE:
        for block in encode_stream(chunks, tts.sample_rate, "wav"):
            click.echo(block, nl=False)
    else:
        write_audio(out, chunks, tts.sample_rate, synthetic=True)
        click.echo(out)


def _read(file: Path) -> str:
    from varstok.files.text_file import MAX_BYTES, decode_text, read_text

    return decode_text(sys.stdin.buffer.read(MAX_BYTES), "standard input") if file == PIPE else read_text(file)


def _with_progress(speech: "SpeechStream") -> Iterator["Tensor"]:
    from tqdm import tqdm

    shape = "speaking: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1.0, bar_format=shape, delay=2, mininterval=1) as bar:
        for chunk in speech:
            yield chunk
            bar.update(min(speech.progress, 0.999) - bar.n)
        bar.n = 1.0
