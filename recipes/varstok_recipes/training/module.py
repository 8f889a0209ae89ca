"""The base of every Lightning module here."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.strategies import ParallelStrategy
from torch import Tensor

from varstok.errors import VarstokError
from varstok_recipes.training.config import TrainingConfig

MOST_BAD_UPDATES_RUNNING = 20

Metrics = Mapping[str, Tensor | float]
BatchMaker = Callable[[int, int, int], Any]
"""(step, rank, processes) → that process's batch. As it depends on nothing else, resuming keeps the data's order."""


class TrainingModule(LightningModule, ABC):
    """A subclass also defines `configure_optimizers`, and steps its optimizers through `update`."""

    def __init__(self, settings: TrainingConfig, make_batch: BatchMaker, tokenizer: str = "") -> None:
        """`tokenizer` is the identity of the fixed tokenizer that the stage builds on, if any."""
        super().__init__()
        self.automatic_optimization = False
        self.settings = settings
        self.make_batch = make_batch
        self.tokenizer = tokenizer
        self.step = 0
        self.seconds = 0.0
        self.resumed_at = (0, 0.0)
        """The step, and the epochs done by then, perhaps with another batch or number of processes."""
        self.best_loss = math.inf
        self.most_epochs = math.inf
        """For a stage whose only budget is time: if these are spent first, its schedule follows them."""
        self._bad_updates: dict[int, int] = {}

    @abstractmethod
    def train_on(self, batch: Any) -> Metrics:
        """Take one step and return the metrics to log. The one named `loss` shows in the progress bar."""

    @abstractmethod
    def steps_per_epoch(self) -> float: ...

    def steps_per_larger_epoch(self, scale: float) -> float:
        """With a corpus that is `scale` times this one."""
        return self.steps_per_epoch() * scale

    @abstractmethod
    def export(self, folder: Path) -> None:
        """Write the model folder."""

    def held_out_metrics(self) -> Metrics:
        """Called at each checkpoint, in evaluation mode, on the first process alone; so is `samples`.

        The checkpoint with the lowest metric named `loss` is kept beside the last.
        """
        return {}

    def mean_over(self, metrics: Callable[[Any], Mapping[str, Tensor]], make_batch: BatchMaker, count: int) -> Metrics:
        """The mean of each metric over the first `count` batches."""
        batches = (self.transfer_batch_to_device(make_batch(step, 0, 1), self.device, 0) for step in range(count))
        results = [metrics(batch) for batch in batches]
        return {name: torch.stack([each[name] for each in results]).mean() for name in results[0]}

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        """Waveforms to log, each with its sample rate."""
        return {}

    def describe_update(self, processes: int) -> str:
        """How much data one update takes, over all processes."""
        size = getattr(self.settings, "batch_size", None)
        return f"{size * processes:,} clips" if size else f"{processes} batch{'es' * (processes > 1)}"

    @property
    def epochs_done(self) -> float:
        step, epochs = self.resumed_at
        return epochs + (self.step - step) / self.steps_per_epoch()

    @property
    def progress(self) -> float:
        """How far the learning rate's schedule has come, from 0 to 1."""
        limits = self.settings
        if not (limits.steps or limits.epochs):
            return min(1.0, max(self._share_of_time, self.epochs_done / self.most_epochs))
        # Rounded, so that a sum over several runs ends on the same step as one run does.
        share_of_epochs = round(self.epochs_done / limits.epochs, 12) if limits.epochs else 0.0
        return min(1.0, max(share_of_epochs, self.step / (limits.steps or math.inf)))

    @property
    def finished(self) -> bool:
        return self.step > 0 and max(self.progress, self._share_of_time) >= 1

    @property
    def _share_of_time(self) -> float:
        return self.seconds / (60 * (self.settings.minutes or math.inf))

    def training_step(self, batch: Any) -> dict[str, Any]:
        return {"metrics": self.train_on(batch)}

    def update(self, optimizer: Any, learning_rate: float) -> None:
        """Clip the gradients and step, unless they are not finite. All processes see the same gradients."""
        parameters = [parameter for group in optimizer.param_groups for parameter in group["params"]]
        with torch.autocast(self.device.type, enabled=False):
            if torch.nn.utils.clip_grad_norm_(parameters, self.settings.gradient_clip or math.inf).isfinite():
                self._bad_updates.pop(id(parameters[0]), None)
                for group in optimizer.param_groups:
                    group["lr"] = learning_rate
                optimizer.step()
            else:
                self._note_bad_update(id(parameters[0]))
        optimizer.zero_grad()
        torch.clear_autocast_cache()

    def accumulating(self, more_follows: bool) -> AbstractContextManager[object]:
        """While more of an update follows, processes keep their gradients to themselves."""
        strategy = self.trainer.strategy
        return (
            strategy.block_backward_sync() if more_follows and isinstance(strategy, ParallelStrategy) else nullcontext()
        )

    def _note_bad_update(self, optimizer: int) -> None:
        self._bad_updates[optimizer] = self._bad_updates.get(optimizer, 0) + 1
        if self._bad_updates[optimizer] >= MOST_BAD_UPDATES_RUNNING:
            raise VarstokError(
                f"the loss was not finite for {MOST_BAD_UPDATES_RUNNING} steps running, up to step {self.step}; "
                "the last good checkpoint is kept, so lower the learning rate and run again"
            )
        warnings.warn(f"step {self.step} is skipped: its loss is not finite", stacklevel=2)
