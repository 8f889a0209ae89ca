from pathlib import Path

import click

from varstok.commands import options as shared


@click.command()
@click.option(
    "--model",
    required=True,
    metavar="DIR",
    help="A TTS model with no duration predictor: a folder, a hub id or a built-in name.",
)
@click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder to write.")
@click.option("--gguf", is_flag=True, help="Also write model.gguf, for llama.cpp.")
@shared.force
def export(model: str, out: Path, gguf: bool, force: bool) -> None:
    """Write a `valle` or `paper` model as a Hugging Face LlamaForCausalLM folder."""
    from varstok.model_folder import model_files
    from varstok_tts.models.export import export_llama
    from varstok_tts.models.folder import load_tts

    export_llama(load_tts(model), out, model_files(model), force, gguf)
    click.echo(out)
