from pathlib import Path

import click

from varstok.commands import options as shared
from varstok_tts.commands import options


@click.command()
@click.argument("audio", type=click.Path(path_type=Path), required=False)
@click.option("--out", type=click.Path(path_type=Path), help="The voice file to write, such as me.voice.")
@click.option("--list", "list_names", is_flag=True, help="Name the built-in voices, from low to high, instead.")
@options.prompt_text
@shared.model
@options.whisper
@shared.force
def voice(
    audio: Path | None,
    out: Path | None,
    list_names: bool,
    prompt_text: str | None,
    model: str | None,
    whisper: str,
    force: bool,
) -> None:
    """Save a prompt as a voice, for `speak --voice`."""
    if not list_names and not (audio and out):
        raise click.UsageError("give an audio file and --out, or --list")
    from varstok.files.overwriting import check_named
    from varstok.model_folder import model_files
    from varstok_tts.synthesizer import Synthesizer
    from varstok_tts.voices.voice import KIND

    if out:
        check_named(out, KIND, [audio, *model_files(model)], force)
    tts = Synthesizer.load(model, precision="float32", whisper=whisper)
    if audio and out:
        tts.voice(audio, prompt_text).save(out, force=force)
        click.echo(out)
    if list_names:
        click.echo("\n".join(tts.voice_names))
