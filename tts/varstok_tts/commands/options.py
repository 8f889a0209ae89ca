"""The options and the progress bar that the speaking commands share."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

prompt = click.option(
    "--prompt",
    type=click.Path(path_type=Path),
    help="A recording of the voice, of 3 seconds or more, or a folder of them.",
)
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


# A progress bar with the time left, on standard error.

SHAPE = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"
DELAY_SECONDS = 2


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Yield a function of the stage and the share done. A stage's first share is not counted as this run's work."""
    from tqdm import tqdm

    bars: dict[str, Any] = {}
    with ExitStack() as shown:

        def show(stage: str, share: float) -> None:
            if stage not in bars:
                shown.close()
                timing: dict[str, Any] = {"delay": DELAY_SECONDS, "mininterval": 1, "miniters": 0, "smoothing": 0}
                bars[stage] = shown.enter_context(tqdm(desc=stage, total=1, initial=share, bar_format=SHAPE, **timing))
            bars[stage].update(min(share, 1 - 1e-9) - bars[stage].n)

        yield show
