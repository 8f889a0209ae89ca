import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from varstok.commands import options
from varstok.files import atomic
from varstok.files.overwriting import check_named
from varstok.imports import needs_extra

CREDIT = (
    "Learned from Wikipedia Homograph Data (Gorman, Mazovetskiy and Nikolaev, LREC 2018; Apache 2.0), "
    "which their annotators labelled, and from model-labelled everyday sentences."
)
EVERYDAY_IMPORTANCE, FRAME_IMPORTANCE = 2.0, 0.5  # beside 1 for a sentence of Wikipedia


@contextmanager
def _one_warning() -> Iterator[None]:
    """Dozens of Wikipedia's sentences hold a name in another script."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    if messages := list(dict.fromkeys(str(each.message) for each in caught)):
        warnings.warn(messages[0] + f" (and {len(messages) - 1} more warnings)" * (len(messages) > 1), stacklevel=3)


@click.command()
@click.argument("data", type=click.Path(path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Write the weights here, as JSON.")
@click.option("--folds", default=5, type=click.IntRange(0, 20), help="Of the cross-validation. Under 2 skips it.")
@options.force
@_one_warning()
def homographs(data: Path, out: Path | None, folds: int, force: bool) -> None:
    """Learn to tell apart words that are spelled alike, from Wikipedia Homograph Data's train.tsv."""
    with needs_extra("train"):
        from varstok_recipes.homographs.learning import (
            cases_of,
            cross_validate,
            everyday_examples,
            frame_examples,
            learn,
            wikipedia_examples,
        )

    if folds < 2 and not out:
        raise click.UsageError("there is nothing to do; give --out, or at least 2 folds")
    table = data / "train.tsv" if data.is_dir() else data
    if out:
        check_named(out, rb'\{"credit":.*"weights":', [table], force)
    examples = wikipedia_examples(table)
    everyday = [*cases_of(everyday_examples(), EVERYDAY_IMPORTANCE), *cases_of(frame_examples(), FRAME_IMPORTANCE)]
    if out:
        stored = {"credit": CREDIT, "weights": learn([*everyday, *cases_of(examples)])}
        atomic.write_text(out, json.dumps(stored, separators=(",", ":")).replace("},", "},\n") + "\n")
    if folds > 1:
        for condition, share in cross_validate(examples, everyday, folds).items():
            click.echo(f"{condition}: {share:.1%} of {len(examples):,}")
