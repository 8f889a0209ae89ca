"""What every stage is told, and the run that it describes."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from varstok.imports import needs_extra

if TYPE_CHECKING:
    from varstok_recipes.run import Run

corpora = click.option(
    "--corpus",
    "corpora",
    required=True,
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A corpus's folder or index file, a manifest, a folder of recordings, or one recording. Repeatable.",
)
_RUN_OPTIONS = [
    click.argument("name", metavar="RECIPE"),
    corpora,
    click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The run's folder."),
    click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a setting. Repeatable."),
    click.option("--language", metavar="CODE", help="The corpus's language, by espeak's code, such as nl."),
    click.option("--transcribe", is_flag=True, help="Cut recordings that have no text at pauses, and transcribe them."),
    click.option("--whisper", default="base", metavar="MODEL", help="The model for --transcribe."),
]

minutes = click.option(
    "--minutes",
    type=click.FloatRange(0, min_open=True),
    help="Training time, over all runs in this folder. Preparing data is extra.  [default: the recipe's]",
)
init = click.option(
    "--init", metavar="MODEL", help='Start from this folder or hub id, or from "shipped" or another built-in model.'
)
tokenizer = click.option("--tokenizer", metavar="MODEL", help="Use this tokenizer instead of the run's own.")


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_RUN_OPTIONS):
        command = option(command)
    return command


def open_run(
    name: str,
    corpora: Sequence[Path],
    out: Path,
    changes: Sequence[str],
    language: str | None,
    transcribe: bool,
    whisper: str,
    init: str | None = None,
    tokenizer: str | None = None,
) -> "Run":
    with needs_extra("train"):
        from varstok_recipes.recipe import load_recipe

        recipe = load_recipe(name, [*changes, *([f"tts.language={json.dumps(language)}"] if language else [])])
        from varstok_recipes.run import Run

    return Run(recipe, corpora, out, init, tokenizer, whisper if transcribe else None)


def train(stages: Sequence[str], run: "Run", minutes: float | None, part: str | None = None) -> Path:
    """Train the stages in order, and return the last one's model folder."""
    sections = [f"{stage}_training" for stage in stages]
    budgets = [getattr(run.recipe, section) for section in sections]
    if len({(each.accelerator, each.devices, each.nodes) for each in budgets}) > 1:
        raise click.UsageError(
            "both stages run in the same processes; give them the same accelerator, devices and nodes, "
            "or use `varstok train` for each"
        )
    from varstok_recipes.training.placement import find_placement

    find_placement(budgets[0])  # a wrong launch is refused before the data is prepared
    run.check_settings(stages)
    if "tts" in stages:
        run.require_text()
    if minutes:
        run.recipe = run.recipe.within(minutes, sections)
    trainers = {"tokenizer": lambda: run.train_tokenizer(part), "tts": run.train_tts}
    return [trainers[stage]() for stage in stages][-1]
