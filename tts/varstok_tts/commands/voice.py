from pathlib import Path

import click

from varstok.commands import options as shared
from varstok_tts.commands import options


@click.command()
@click.argument("audio", type=click.Path(path_type=Path), nargs=-1)
@click.option("--out", type=click.Path(path_type=Path), help="The voice file to write, such as me.voice.")
@click.option("--list", "list_names", is_flag=True, help="Name the built-in voices, from low to high, instead.")
@options.prompt_text
@shared.model
@options.whisper
@shared.force
def voice(
    audio: tuple[Path, ...],
    out: Path | None,
    list_names: bool,
    prompt_text: str | None,
    model: str | None,
    whisper: str,
    force: bool,
) -> None:
    """Save recordings of one person, or a folder of them, as a voice for `speak --voice`."""
    if not list_names and not (audio and out):
        raise click.UsageError("give audio files or a folder, and --out; or give --list")
    from varstok.files.overwriting import check_named
    from varstok.model_folder import model_files
    from varstok_tts.documents.speaking import files_of
    from varstok_tts.synthesizer import Synthesizer
    from varstok_tts.voices.voice import KIND

    if out:
        check_named(out, KIND, [*files_of(audio), *model_files(model)], force)
    tts = Synthesizer.load(model, precision="float32", whisper=whisper)
    if audio and out:
        made = tts.voice(audio[0] if len(audio) == 1 else [*audio], prompt_text)
        made.save(out, force=force)
        for name, start, end in made.spans:
            click.echo(f"used {start:.1f} to {end:.1f} s of {''.join(filter(str.isprintable, name))}")
        click.echo(out)
    if list_names:
        click.echo("\n".join(tts.voice_names))
