"""Run a stage with Lightning until its budget is spent."""

import itertools
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.utilities.exceptions import SIGTERMException
from torch.utils.data import DataLoader, IterableDataset, get_worker_info
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.support.hardware import fast_bfloat16, pick_device
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE, restore_checkpoint
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.module import BatchMaker, TrainingModule
from varstok_recipes.training.supervisor import Supervisor


def fit(module: TrainingModule, folder: Path, model_folder: Path) -> None:
    """Train, going on from `folder`'s checkpoint if it has one. Each checkpoint also writes `model_folder`."""
    settings = module.settings
    if not (settings.minutes or settings.epochs or settings.steps):
        raise VarstokError("training has no limit; set minutes, epochs or steps")
    checkpoint = folder / CHECKPOINT_FILE
    optimizer_states = restore_checkpoint(checkpoint, module) if checkpoint.exists() else []
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        trainer = _trainer(settings, Supervisor(module, folder, model_folder, optimizer_states))
        module.trainer = trainer
        spent = f"step {module.step}, after {module.seconds / 60:.1f} minutes"
        if module.finished:
            tqdm.write(f"{folder.name}: done at {spent}; a larger budget trains it further")
            module.eval().export(model_folder)
            return
        if module.step:
            tqdm.write(f"{folder.name}: resuming from {spent}")
        torch.manual_seed(hash((settings.seed, module.step, trainer.global_rank)) % 2**32)
        batches = _Batches(module.make_batch, module.step, trainer.global_rank, trainer.world_size)
        try:
            trainer.fit(module.train(), DataLoader(batches, batch_size=None, num_workers=settings.workers))
        except SIGTERMException as stop:  # left alone, it ends the process as a success
            raise VarstokError(f"training was stopped at step {module.step}; run it again to go on") from stop


def training_device(settings: TrainingConfig) -> torch.device:
    return pick_device({"gpu": "cuda"}.get(settings.accelerator, settings.accelerator))


def _trainer(settings: TrainingConfig, supervisor: Supervisor) -> Trainer:
    device = training_device(settings)
    several = settings.nodes > 1 or (
        torch.cuda.device_count() > 1 and device.type == "cuda" if settings.devices == "auto" else settings.devices > 1
    )
    precision: Any = settings.precision
    if precision == "auto":
        precision = "bf16-mixed" if fast_bfloat16(device) else "32-true"
    return Trainer(
        accelerator=device.type,
        devices=settings.devices,
        num_nodes=settings.nodes,
        strategy="ddp_find_unused_parameters_true" if several else "auto",
        precision=precision,
        max_epochs=1,
        callbacks=[supervisor],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


class _Batches(IterableDataset[Any]):
    """Endless, so no process ever runs out before another."""

    def __init__(self, make_batch: BatchMaker, first_step: int, rank: int, processes: int) -> None:
        self._make_batch, self._first_step, self._rank, self._processes = make_batch, first_step, rank, processes

    def __iter__(self) -> Iterator[Any]:
        worker = get_worker_info()
        offset, stride = (worker.id, worker.num_workers) if worker else (0, 1)
        for step in itertools.count(self._first_step + offset, stride):
            yield self._make_batch(step, self._rank, self._processes)
