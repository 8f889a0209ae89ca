from typing import Any

import click

from varstok.compatibility import FORMER_PARTS
from varstok_recipes.commands import options


@click.group()
def train() -> None:
    """Run one training stage of a recipe."""


@train.command("tokenizer")
@options.run_options
@options.minutes
@options.init
@click.option(
    "--part",
    type=click.Choice(["enhancer", "recognizer", "tokens", "gan_postfilter", *FORMER_PARTS]),
    metavar="[enhancer|recognizer|tokens|gan_postfilter]",
    help="Give all the time to one part of the small one.",
)
def train_tokenizer(minutes: float | None, part: str | None, **run: Any) -> None:
    """Train the tokenizer, and write OUT/tokenizer/model."""
    opened = options.open_run(**run)
    if opened.keeps_tokenizer:
        raise click.UsageError("this recipe trains no tokenizer; use another, or --set fixed_tokenizer=null")
    click.echo(options.train(["tokenizer"], opened, minutes, part and FORMER_PARTS.get(part, part)))


@train.command("tts")
@options.run_options
@options.minutes
@options.init
@options.tokenizer
def train_tts(minutes: float | None, **run: Any) -> None:
    """Train the Transformer, and write OUT/model."""
    click.echo(options.train(["tts"], options.open_run(**run), minutes))
