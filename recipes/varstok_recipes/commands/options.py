"""What every stage is told, and the run that it describes."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from varstok.commands.options import force
from varstok.errors import VarstokError
from varstok.imports import needs_extra
from varstok_recipes.training import signals

if TYPE_CHECKING:
    from varstok_recipes.record import Record, Stage
    from varstok_recipes.run import Run

CHECK_FOLDER = ".check"

corpora = click.option(
    "--corpus",
    "corpora",
    required=True,
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="A corpus's folder or index file, a manifest, a folder of recordings, or one recording. Repeatable.",
)
changes = click.option("--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a setting. Repeatable.")
_RUN_OPTIONS = [
    click.argument("name", metavar="RECIPE"),
    corpora,
    click.option("--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The run's folder."),
    changes,
    click.option("--language", metavar="CODE", help="The corpus's language, by espeak's code, such as nl."),
    click.option("--transcribe", is_flag=True, help="Cut recordings that have no text at pauses, and transcribe them."),
    click.option("--whisper", default="base", metavar="MODEL", help="The model for --transcribe."),
    force,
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


@contextmanager
def running(out: Path | None) -> Iterator[None]:
    """A signal ends the command in one line, with its own status. `out` is the folder that can then be resumed."""
    try:
        with signals.stopping_at_once():
            yield
    except signals.Stopped as stop:
        if signals.was_started_by_fabric():  # which would kill the first process for any other status
            raise click.exceptions.Exit(0) from None
        can_resume = out and (out / "recipe.yaml").exists()
        advice = f"; `varstok resume {out}` goes on" if can_resume else ""
        click.echo(f"error: {stop}{advice}", err=True)
        raise click.exceptions.Exit(stop.status) from None


def open_run(
    name: str,
    corpora: Sequence[Path],
    out: Path,
    changes: Sequence[str],
    language: str | None,
    transcribe: bool,
    whisper: str,
    force: bool,
    trains: "Sequence[Stage] | None" = (),
    prepares: "Sequence[Stage]" = (),
    minutes: float | None = None,
    init: str | None = None,
    tokenizer: str | None = None,
    part: str | None = None,
    test_list: Path | None = None,
    check: bool = False,
) -> "Run":
    """A command `trains` the stages named, or with None all that its recipe has, or else `prepares` for some."""
    with needs_extra("train"):
        from varstok_recipes.recipe import load_recipe
        from varstok_tts.text.language import check_language

        named = [] if language is None else [f"tts.language={json.dumps(check_language(language))}"]
        recipe = load_recipe(name, [*changes, *named])
        from varstok_recipes.record import Command
        from varstok_recipes.run import Run
        from varstok_recipes.run_folder import RunFolder
        from varstok_recipes.starting_point import Models, describe

    models, folder = Models(init, tokenizer), RunFolder(out / CHECK_FOLDER if check else out, force, check)
    stages = models.stages(recipe) if trains is None else trains
    if "tokenizer" in stages and recipe.fixed_tokenizer:
        raise click.UsageError("this recipe trains no tokenizer; use another, or --set fixed_tokenizer=null")
    command = Command(
        corpora=_absolute(corpora),
        stages=tuple(stages),
        part=part,
        whisper=whisper if transcribe else None,
        test_list=str(test_list.absolute()) if test_list else None,
    )
    record = describe(recipe, command, models, stages or prepares, folder.model("tokenizer"))
    folder.check_outputs(record.command, [Path(name), *models.files()])
    return Run(folder, _within(record, minutes))


def reopen_run(
    out: Path, minutes: float | None, changes: Sequence[str], corpora: Sequence[Path], part: str | None, force: bool
) -> "Run":
    with needs_extra("train"):
        from varstok_recipes.record import Record
        from varstok_recipes.run import Run
        from varstok_recipes.run_folder import RunFolder

    folder = RunFolder(out, force)
    record = Record.read(folder.record_file, changes) if folder.has_record() else None
    if not (record and record.command.stages):
        raise VarstokError(
            f"{out} holds no command to resume; give it as --out to `varstok recipe` or `varstok train`. "
            "A run of release 0.3 or earlier needs its first command once more, and can be resumed from then on"
        )
    if part and "tokenizer" not in record.command.starts:
        raise click.UsageError(f"{out} trains no tokenizer; leave out --part")
    record = record.with_command(corpora=_absolute(corpora) or record.command.corpora)
    record = record.with_command(stages=["tokenizer"], part=part, test_list=None) if part else record
    folder.check_outputs(record.command, [])
    return Run(folder, _within(record, minutes), resumes=True)


def _absolute(paths: Sequence[Path]) -> tuple[str, ...]:
    return tuple(str(path.absolute()) for path in paths)


def _within(record: "Record", minutes: float | None) -> "Record":
    sections = [f"{stage}_training" for stage in record.command.stages]
    return replace(record, recipe=record.recipe.within(minutes, sections)) if minutes else record
