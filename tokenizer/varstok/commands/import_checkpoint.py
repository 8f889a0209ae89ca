from pathlib import Path

import click


@click.command("import-checkpoint")
@click.argument("source", metavar="CKPT")
@click.option("--kind", required=True, type=click.Choice(["varstok", "wavtokenizer"]), help="The file does not say.")
@click.option(
    "--threshold", type=float, help="The τ that a VARSTok file was trained with.  [default: its name's, or 0.7]"
)
@click.option("--max-span", type=int, help="Its S_max.  [default: its name's, or 4]")
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The model folder.")
def import_checkpoint(source: str, kind: str, threshold: float | None, max_span: int | None, out: Path) -> None:
    """Convert the authors' weights to a model folder.

    CKPT is a path, or owner/repository/file on the Hugging Face hub. In a bare repository, --threshold and --max-span
    choose among the files. No code in the file is run. The discriminators are kept too, for training with --init.
    """
    from varstok.codecs.waveform.released import DISCRIMINATORS_FILE, import_released
    from varstok.model_folder import CONFIG_FILE, save_codec, write_tensors

    if (out / CONFIG_FILE).exists():
        raise click.ClickException(f"{out} already holds a model; give another folder, or delete it first")
    codec, discriminators = import_released(source, kind, threshold, max_span)
    if discriminators:
        write_tensors(out / DISCRIMINATORS_FILE, discriminators)
    save_codec(codec, out)
    clustering = codec.config.clustering
    shape = f"{codec.config.quantizer.codebook_size} codes, spans up to {clustering.max_span}"
    shape += f", threshold {clustering.threshold}" * (clustering.max_span > 1)
    shape += ", with discriminators" * bool(discriminators)
    click.echo(f"{out}: {codec.frame_rate:g} Hz frames, {shape}", err=True)
