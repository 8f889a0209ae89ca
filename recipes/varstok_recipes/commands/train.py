"""`varstok train`, `varstok recipe` and `varstok resume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from varstok.commands.options import force
from varstok_eval.config import PRECISIONS
from varstok_recipes.commands import options

if TYPE_CHECKING:
    from varstok_recipes.run import Run

part = click.option(
    "--part",
    type=click.Choice(["enhancer", "recognizer", "tokens", "gan_postfilter", "decoder"]),
    help="Give all the time to one part of the tokenizer. The paper's kind has only tokens and decoder.",
)


@click.group()
def train() -> None:
    """Run one training stage of a recipe."""


@train.command("tokenizer")
@options.run_options
@options.minutes
@options.init
@part
def train_tokenizer(**arguments: Any) -> None:
    """Train the tokenizer, and write OUT/tokenizer/model."""
    with options.running(arguments["out"]):
        _train(options.open_run(trains=["tokenizer"], **arguments))


@train.command("tts")
@options.run_options
@options.minutes
@options.init
@options.tokenizer
def train_tts(**arguments: Any) -> None:
    """Train the Transformer, and write OUT/model."""
    with options.running(arguments["out"]):
        _train(options.open_run(trains=["tts"], **arguments))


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
def recipe(changes: tuple[str, ...], precision: str | None, check: bool, **arguments: Any) -> None:
    """Train a tokenizer and a TTS model, and write OUT/model. `varstok resume OUT` goes on with it.

    RECIPE is small, valle, paper, another built-in name or a YAML file. With a TTS model as --init, its tokenizer is
    kept and its Transformer is fine-tuned.
    """
    changes += (f"evaluation.precision={precision}",) if precision else ()
    with options.running(None if check else arguments["out"]):
        run = options.open_run(trains=None, changes=changes, check=check, **arguments)
        (_try if check else _train)(run)


@click.command()
@click.argument("out", metavar="RUN", type=click.Path(exists=True, file_okay=False, path_type=Path))
@options.minutes
@options.changes
@click.option(
    "--corpus",
    "corpora",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="Where the corpus is now, if it has moved. Repeatable.",
)
@part
@force
def resume(**arguments: Any) -> None:
    """Go on with the last command that trained in the folder RUN. Only its budgets and devices may change."""
    with options.running(arguments["out"]):
        _train(options.reopen_run(**arguments))


def _train(run: "Run") -> None:
    from varstok_recipes.final_test import final_test
    from varstok_recipes.training.placement import is_first_process

    test, model = final_test(run), run.train()
    if is_first_process():
        click.echo(model)
    for report in test.evaluate() if test else []:
        click.echo(report)


def _try(run: "Run") -> None:
    from varstok_recipes.final_test import final_test
    from varstok_recipes.training.placement import is_first_process
    from varstok_recipes.trial import trial

    test = final_test(run)
    with trial(run) as forecast:
        run.train()
        if test:
            test.estimate(forecast)
    if is_first_process():
        click.echo(forecast if test else f"{forecast}\nNo scorer was tried, since there is no --test-list.")
