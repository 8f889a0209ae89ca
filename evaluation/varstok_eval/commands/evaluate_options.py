"""Options that the `evaluate` commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from varstok.commands import options
from varstok_eval.config import EvaluationConfig

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
THRESHOLD = click.FloatRange(0, 1)
SPAN = click.IntRange(1, 64)


class Several(click.ParamType):
    name = "a,b,..."

    def __init__(self, each: click.ParamType) -> None:
        self.each = each

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[Any, ...]:
        if isinstance(value, tuple):
            return value
        if not (items := value.replace(",", " ").split()):
            self.fail("give at least one value", param, ctx)
        return tuple(self.each.convert(item, param, ctx) for item in items)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def default(field: str) -> Any:
    return EvaluationConfig.model_fields[field].default


def scorers(field: str, names: tuple[str, ...]) -> Decorator:
    return together(
        click.option(
            "--metrics",
            field,
            type=Several(click.Choice(names, case_sensitive=False)),
            default=",".join(default(field)),
            help=f"Any of {', '.join(names)}. ge2e_sim and distill_mos stand in for sim and utmos offline.",
        ),
        click.option("--whisper", default=default("whisper"), help="Whisper's name, hub id, file or folder."),
        click.option("--wavlm", default=default("wavlm"), help="WavLM's hub id or folder."),
        click.option("--utmos", default=default("utmos"), help="UTMOS's hub id or .pt file."),
    )


model = together(options.model, options.device)
clustering = together(
    click.option("--threshold", type=THRESHOLD, help="τ.  [default: the model's]"),
    click.option("--max-span", type=SPAN, help="S_max.  [default: the model's]"),
)
selection = together(
    click.option("--corpus", type=FOLDER, help="The corpus that a UniCATS or F5-TTS list's ids refer to."),
    click.option("--first", type=click.IntRange(1), help="Use only the first N utterances."),
)
reference = together(
    click.option(
        "--reference",
        required=True,
        type=click.Path(exists=True, path_type=Path),
        help="A folder of recordings, or a test list that names them.",
    ),
    selection,
)
seed = click.option("--seed", default=0, type=click.IntRange(0, 2**32 - 1), help="The random seed.")
report = together(
    click.option(
        "--out",
        required=True,
        type=click.Path(path_type=Path),
        help="The JSON report. Its CSV and Markdown go beside it.",
    ),
    click.option("--name", help="What the tables call the system."),
    click.option(
        "--paper",
        type=click.Choice(["test-clean", "test-other"]),
        is_flag=False,
        flag_value="test-clean",
        help="Quote the paper's results beside ours. The subset matters only to reconstruction.",
    ),
)
