"""A progress bar with the time left, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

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
