from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from varstok.commands import options as shared
from varstok_tts.commands import options
from varstok_tts.commands.options import DELAY_SECONDS

if TYPE_CHECKING:
    from torch import Tensor

FILE = click.Path(path_type=Path)


@click.command()
@click.argument("speech", type=FILE)
@options.prompt
@options.voice
@click.option("--out", required=True, type=FILE, help="An audio file, such as new.wav or new.mp3.")
@shared.model
@shared.device
@options.precision
@shared.force
def convert(speech: Path, prompt: Path | None, voice: str | None, out: Path, force: bool, **loading: Any) -> None:
    """Say a recording's words, with their timing and melody, in another voice."""
    if prompt and voice:
        raise click.UsageError("give --prompt or --voice, not both")
    from tqdm import tqdm

    from varstok.audio.writing import write_audio
    from varstok.model_folder import model_files
    from varstok_tts.documents.speaking import check_outputs, files_of
    from varstok_tts.synthesizer import Synthesizer

    check_outputs(out, None, [speech, voice, *files_of(prompt), *model_files(loading["model"])], force)
    tts = Synthesizer.load(**loading)
    chunks = tts.convert_chunks(speech, prompt or voice)
    with tqdm(bar_format="converting: {n:.0f} s of speech in {elapsed}", delay=DELAY_SECONDS, mininterval=1) as bar:

        def counted() -> Iterator["Tensor"]:
            for chunk in chunks:
                bar.update(len(chunk) / tts.sample_rate)
                yield chunk

        write_audio(out, counted(), tts.sample_rate, synthetic=True)
    click.echo(out)
