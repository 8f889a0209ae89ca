"""`varstok train` and `varstok recipe`."""

from pathlib import Path
from typing import Any

import click

from varstok_eval.config import PRECISIONS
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
    type=click.Choice(["enhancer", "recognizer", "tokens", "gan_postfilter"]),
    help="Give all the time to one part of the small one.",
)
def train_tokenizer(minutes: float | None, part: str | None, **run: Any) -> None:
    """Train the tokenizer, and write OUT/tokenizer/model."""
    opened = options.open_run(**run)
    if opened.keeps_tokenizer:
        raise click.UsageError("this recipe trains no tokenizer; use another, or --set fixed_tokenizer=null")
    click.echo(options.train(["tokenizer"], opened, minutes, part))


@train.command("tts")
@options.run_options
@options.minutes
@options.init
@options.tokenizer
def train_tts(minutes: float | None, **run: Any) -> None:
    """Train the Transformer, and write OUT/model."""
    click.echo(options.train(["tts"], options.open_run(**run), minutes))


CHECK_FOLDER = ".check"


@click.command()
@options.run_options
@options.minutes
@options.init
@options.tokenizer
@click.option(
    "--test-list", type=click.Path(exists=True, path_type=Path), help="Evaluate the model on this at the end."
)
@click.option("--precision", type=click.Choice(PRECISIONS), help="Of the model under test.  [default: float32]")
@click.option(
    "--check", is_flag=True, help="Try each stage for a few steps, print its time and memory, and keep nothing."
)
def recipe(minutes: float | None, test_list: Path | None, precision: str | None, check: bool, **arguments: Any) -> None:
    """Train a tokenizer and a TTS model, and write OUT/model. Run it again to resume.

    RECIPE is small, valle, paper, another built-in name or a YAML file. With a TTS model as --init, its tokenizer is
    kept and its Transformer is fine-tuned.
    """
    if check:
        arguments["out"] /= CHECK_FOLDER
    run = options.open_run(**arguments)
    from varstok_recipes.final_test import FinalTest
    from varstok_recipes.training.placement import is_first_process
    from varstok_recipes.trial import trial

    test = None
    if test_list and is_first_process():
        test = FinalTest(run, test_list, next(filter(Path.is_dir, arguments["corpora"]), None), precision)
    stages = ["tts"] if run.fine_tunes or run.keeps_tokenizer else ["tokenizer", "tts"]
    if not check:
        click.echo(options.train(stages, run, minutes))
        for report in test.evaluate() if test else []:
            click.echo(report)
        return
    with trial(run) as forecast:
        options.train(stages, run, minutes)
        if test:
            test.estimate(forecast)
    if is_first_process():
        click.echo(forecast if test else f"{forecast}\nNo scorer was tried, since there is no --test-list.")
