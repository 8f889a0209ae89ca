from pathlib import Path

import click

from varstok.commands import options
from varstok.errors import VarstokError


@click.command("import-checkpoint")
@click.argument("source", metavar="CKPT")
@click.option("--kind", required=True, type=click.Choice(["varstok", "wavtokenizer"]), help="The file does not say.")
@click.option(
    "--threshold", type=float, help="The τ that a VARSTok file was trained with.  [default: its name's, or 0.7]"
)
@click.option("--max-span", type=int, help="Its S_max.  [default: its name's, or 4]")
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The model folder.")
@options.force
def import_checkpoint(
    source: str, kind: str, threshold: float | None, max_span: int | None, out: Path, force: bool
) -> None:
    """Convert the authors' weights to a model folder.

    CKPT is a path, or owner/repository/file on the Hugging Face hub. In a bare repository, --threshold and --max-span
    choose among the files. No code in the file is run. The discriminators are kept too, for training with --init.
    """
    from varstok import model_folder
    from varstok.codecs.waveform.released import DISCRIMINATORS_FILE, import_released
    from varstok.files.overwriting import check_unnamed

    weights, others = out / model_folder.WEIGHTS_FILE, out / DISCRIMINATORS_FILE
    check_unnamed([out / model_folder.CONFIG_FILE, weights, others], [source], force)
    codec, discriminators = import_released(source, kind, threshold, max_span)
    if not force and weights.is_file() and weights.stat().st_size:  # ours, but it may have taken days to train
        held = model_folder.checksum(model_folder.read_tensors(weights))
        if held != model_folder.checksum(codec.state_dict()):
            raise VarstokError(f"{out} already holds another model; give another folder, or replace it with --force")
    if discriminators:
        model_folder.write_tensors(others, discriminators)
    elif others.is_file():  # they would be taken for this model's
        others.unlink()
    model_folder.save_codec(codec, out)
    clustering = codec.config.clustering
    shape = f"{codec.config.quantizer.codebook_size} codes, spans up to {clustering.max_span}"
    shape += f", threshold {clustering.threshold}" * (clustering.max_span > 1)
    shape += ", with discriminators" * bool(discriminators)
    click.echo(f"{out}: {codec.frame_rate:g} Hz frames, {shape}", err=True)
