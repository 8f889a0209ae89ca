"""What a short trial on a sample of the corpus says about the whole run."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median

import psutil
import torch

from varstok_eval.benchmark.machine import peak_bytes
from varstok_recipes.training.module import TrainingModule

TRIAL_STEPS = 8
WARMING_STEPS = 3
"""These are left out of the timing."""


@dataclass(frozen=True)
class Estimate:
    stage: str
    seconds: float
    basis: str
    peak_bytes: int
    """Of the first process and those that it started. Outside Linux, it counts the stages before too."""
    gpu_bytes: int


@dataclass
class Forecast:
    scale: float
    """How many times larger the corpus is than the sample."""
    sharers: int = 1
    """The processes that share the preparing of data."""
    most_clips: dict[str, int] = field(default_factory=dict)
    """For each cache that takes only so many, however large the corpus."""
    estimates: list[Estimate] = field(default_factory=list)

    def add(self, stage: str, seconds: float, basis: str) -> None:
        gpu_bytes = 0
        if torch.cuda.is_initialized():
            gpu_bytes = torch.cuda.max_memory_allocated()
            torch.cuda.reset_peak_memory_stats()
        self.estimates.append(Estimate(stage, seconds, basis, peak_bytes() + _workers_bytes(), gpu_bytes))
        with suppress(OSError):
            Path("/proc/self/clear_refs").write_text("5")  # starts the peak afresh

    def add_preparation(self, cache: str, clips: int, seconds: float) -> None:
        if any(each.stage == f"prepare {cache}" for each in self.estimates):
            return
        most = self.most_clips.get(cache)
        scale = min(self.scale, max(1, most / clips)) if most else self.scale
        self.add(f"prepare {cache}", seconds * scale / self.sharers, f"{clips:,} clips took {seconds:.1f} s")

    def add_training(self, stage: str, module: TrainingModule, times: list[float], pauses: float) -> None:
        """Estimate a stage from the clock after each of the trial's steps, and the share of time that `pauses` add."""
        limits = module.settings
        # The median, since a batch may be part empty, or of a shape that is new.
        step_seconds = median(end - start for start, end in pairwise(times[WARMING_STEPS - 1 :]))
        with_saving = step_seconds * (1 + pauses)
        steps = min(
            limits.steps or math.inf,
            (limits.epochs or module.most_epochs) * module.steps_per_larger_epoch(self.scale),
            60 * (limits.minutes or math.inf) / with_saving,
        )
        self.add(f"train {stage}", steps * with_saving, f"{steps:,.0f} steps of {step_seconds:.2f} s")

    def __str__(self) -> str:
        rows = [("Stage", "Expected", "Peak memory", "Basis")]
        for each in self.estimates:
            memory = f"{each.peak_bytes / 1e9:.1f} GB" + bool(each.gpu_bytes) * f", GPU {each.gpu_bytes / 1e9:.1f} GB"
            rows.append((each.stage, _duration(each.seconds), memory, each.basis))
        rows.append(("all", _duration(sum(each.seconds for each in self.estimates)), "", ""))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _workers_bytes() -> int:
    """What the processes that this one has started hold for themselves."""
    total = 0
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            total += child.memory_full_info().uss
    return total


def _duration(seconds: float) -> str:
    for unit, size in [("days", 86_400), ("hours", 3600), ("minutes", 60)]:
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"
