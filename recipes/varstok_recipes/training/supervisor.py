"""The callback that keeps a stage's clock, log and checkpoints."""

import math
import signal
import threading
import time
import warnings
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from statistics import fmean, median
from typing import Any

import torch
from lightning import Callback, Trainer
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from varstok_recipes.training.checkpoint import (
    BEST_CHECKPOINT_FILE,
    BEST_MODEL_FOLDER,
    CHECKPOINT_FILE,
    save_checkpoint,
)
from varstok_recipes.training.forecast import TRIAL_STEPS, WARMING_STEPS, Forecast, current_forecast
from varstok_recipes.training.module import TrainingModule

# A held-out loss this far above the best is more than noise.
DIVERGED_SHARE = 0.1


class Supervisor(Callback):
    def __init__(self, module: TrainingModule, folder: Path, model_folder: Path, optimizers: list[Any]) -> None:
        self._module = module
        self._folder, self._model_folder = folder, model_folder
        self._optimizer_states = optimizers
        self._recent: dict[str, list[float]] = defaultdict(list)
        self._trial_times: list[float] = []
        self.stopped = False
        """Whether any process got a SIGTERM."""

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        for optimizer, state in zip(trainer.optimizers, self._optimizer_states, strict=False):
            optimizer.load_state_dict(state)
        self._optimizer_states.clear()
        # In place of Lightning's, which talks to the other processes in the middle of a step. It restores the old one.
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._note_signal)
        self._started = time.monotonic() - self._module.seconds
        self._saved_at = self._module.seconds
        if trainer.is_global_zero:
            self._log = SummaryWriter(self._folder / "logs", purge_step=self._module.step + 1)
            shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            self._bar = tqdm(total=1.0, desc=self._folder.name, bar_format=shape)

    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int) -> None:
        module = self._module
        module.step += 1
        # One clock for all processes, so that they stop and save on the same step.
        module.seconds = trainer.strategy.broadcast(time.monotonic() - self._started)
        stopped = trainer.strategy.reduce_boolean_decision(self.stopped, all=False)
        if stopped:
            self.stopped = True
        forecast = current_forecast()
        finished = module.step >= TRIAL_STEPS if forecast else module.finished
        trainer.should_stop = finished or stopped
        if not trainer.is_global_zero:
            return
        for name, value in outputs["metrics"].items():
            self._recent[name].append(torch.as_tensor(value).item())
        if module.step == 1 or module.step % module.settings.log_every == 0 or finished:
            self._report()
        if forecast and module.step >= WARMING_STEPS:
            self._trial_times.append(module.seconds)
        due = module.seconds - self._saved_at > 60 * module.settings.checkpoint_minutes and not forecast
        if due or trainer.should_stop:
            self._save(trainer)
        if forecast and finished:
            self._estimate(forecast)

    def on_train_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.is_global_zero:
            self._bar.close()
            self._log.close()
        trainer.strategy.barrier()

    def _note_signal(self, *_: Any) -> None:
        self.stopped = True

    def _report(self) -> None:
        means = {name: fmean(values) for name, values in self._recent.items()}
        self._recent.clear()
        for name, mean in means.items():
            self._log.add_scalar(f"train/{name}", mean, self._module.step)
        self._bar.n = self._module.progress
        self._bar.set_postfix(step=str(self._module.step), loss=means.get("loss"))

    def _save(self, trainer: Trainer) -> None:
        module = self._module
        self._saved_at = module.seconds
        save_checkpoint(self._folder / CHECKPOINT_FILE, module, trainer.optimizers)
        module.eval()
        module.export(self._model_folder)
        if module.finished or not self.stopped:  # a launcher kills what has not ended soon after its signal
            self._measure(trainer)
        self._log.flush()
        module.train()

    @torch.no_grad()
    def _measure(self, trainer: Trainer) -> None:
        module = self._module
        metrics = module.held_out_metrics()
        for name, value in metrics.items():
            self._log.add_scalar(f"held_out/{name}", value, module.step)
        loss, best = float(metrics.get("loss", math.inf)), module.best_loss
        if loss < best:
            module.best_loss = loss
            module.export(self._folder / BEST_MODEL_FOLDER)
            for name in (BEST_CHECKPOINT_FILE, CHECKPOINT_FILE):
                save_checkpoint(self._folder / name, module, trainer.optimizers)
        elif math.isfinite(best) and not loss <= best + DIVERGED_SHARE * abs(best):
            warnings.warn(
                f"the held-out loss is {loss:.4g} at step {module.step}, up from {best:.4g}; "
                f"the best model is {self._folder / BEST_MODEL_FOLDER}; "
                f"to train on from it, copy {BEST_CHECKPOINT_FILE} over {CHECKPOINT_FILE}",
                stacklevel=1,
            )
        for name, (waveform, rate) in module.samples().items():
            self._log.add_audio(name, waveform.float().clamp(-1, 1).cpu(), module.step, rate)

    def _estimate(self, forecast: Forecast) -> None:
        """Called once the trial's checkpoint is written."""
        module, limits = self._module, self._module.settings
        step_seconds = median(end - start for start, end in pairwise(self._trial_times))  # a batch may be part empty
        saving_seconds = time.monotonic() - self._started - module.seconds
        with_saving = step_seconds * (1 + saving_seconds / (60 * limits.checkpoint_minutes))
        steps = min(
            limits.steps or math.inf,
            (limits.epochs or module.most_epochs) * module.steps_per_larger_epoch(forecast.scale),
            60 * (limits.minutes or math.inf) / with_saving,
        )
        forecast.add(f"train {self._folder.name}", steps * with_saving, f"{steps:,.0f} steps of {step_seconds:.2f} s")
