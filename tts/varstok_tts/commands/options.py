"""Options that the speaking commands share."""

from pathlib import Path

import click

prompt = click.option("--prompt", type=click.Path(path_type=Path), help="A recording of the voice: 3 seconds or more.")
voice = click.option("--voice", metavar="NAME|FILE", help="A built-in or saved voice.  [default: the model's]")
precision = click.option(
    "--precision",
    default="auto",
    type=click.Choice(["auto", "float32", "bfloat16", "float16", "int8"]),
    help="Of the weights. auto is int8 on a CPU, and bfloat16 on a GPU that has it.",
)
prompt_text = click.option("--prompt-text", help="What the prompt says. For valle; the default model needs none.")
whisper = click.option(
    "--whisper", default="base", metavar="MODEL", help="Transcribes the prompt if the model needs that and has no text."
)
