from pathlib import Path

import click


@click.command()
@click.option(
    "--model",
    required=True,
    metavar="DIR",
    help="A TTS model with no duration predictor: a folder, a hub id or a built-in name.",
)
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder to write.")
def export(model: str, out: Path) -> None:
    """Write a `valle` or `paper` model as a Hugging Face LlamaForCausalLM folder."""
    from varstok_tts.models.export import export_llama
    from varstok_tts.models.folder import load_tts

    export_llama(load_tts(model), out)
    click.echo(out)
