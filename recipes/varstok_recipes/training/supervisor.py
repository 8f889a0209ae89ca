"""The callback that keeps a stage's clock, log and checkpoints."""

import time
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any

import torch
from lightning import Callback, Trainer
from torch.utils.tensorboard import SummaryWriter
from tqdm import tqdm

from varstok_recipes.training.checkpoint import CHECKPOINT_FILE, save_checkpoint
from varstok_recipes.training.module import TrainingModule


class Supervisor(Callback):
    def __init__(self, module: TrainingModule, folder: Path, model_folder: Path, optimizers: list[Any]) -> None:
        self._module = module
        self._folder, self._model_folder = folder, model_folder
        self._optimizer_states = optimizers
        self._recent: dict[str, list[float]] = defaultdict(list)

    def on_train_start(self, trainer: Trainer, *_: Any) -> None:
        for optimizer, state in zip(trainer.optimizers, self._optimizer_states, strict=False):
            optimizer.load_state_dict(state)
        self._optimizer_states.clear()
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
        trainer.should_stop = module.finished
        if not trainer.is_global_zero:
            return
        for name, value in outputs["figures"].items():
            self._recent[name].append(torch.as_tensor(value).item())
        if module.step == 1 or module.step % module.settings.log_every == 0 or module.finished:
            self._report()
        due = module.seconds - self._saved_at > 60 * module.settings.checkpoint_minutes
        if due or module.finished or trainer.received_sigterm:
            self._save(trainer)

    def on_train_end(self, trainer: Trainer, *_: Any) -> None:
        if trainer.is_global_zero:
            self._bar.close()
            self._log.close()
        trainer.strategy.barrier()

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
        with torch.no_grad():
            for name, value in module.held_out_figures().items():
                self._log.add_scalar(f"held_out/{name}", value, module.step)
            for name, (waveform, rate) in module.samples().items():
                self._log.add_audio(name, waveform.float().clamp(-1, 1).cpu(), module.step, rate)
        self._log.flush()
        module.train()
