"""Run a stage with Lightning until its budget is spent."""

import logging
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.utilities.exceptions import SIGTERMException
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.support.hardware import fast_bfloat16
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE, restore_checkpoint
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.forecast import current_forecast
from varstok_recipes.training.loading import batch_loader
from varstok_recipes.training.module import TrainingModule
from varstok_recipes.training.placement import Placement, find_placement
from varstok_recipes.training.supervisor import Supervisor


def fit(module: TrainingModule, folder: Path, model_folder: Path) -> None:
    """Train, going on from `folder`'s checkpoint if it has one. Each checkpoint also writes `model_folder`."""
    settings, placement = module.settings, find_placement(module.settings)
    if not (settings.minutes or settings.epochs or settings.steps):
        raise VarstokError("training has no limit; set minutes, epochs or steps")
    checkpoint = folder / CHECKPOINT_FILE
    resumes = checkpoint.exists() and not current_forecast()
    optimizer_states = restore_checkpoint(checkpoint, module) if resumes else []
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    supervisor = Supervisor(module, folder, model_folder, optimizer_states)
    module.trainer = trainer = _trainer(settings, placement, supervisor)
    spent = f"step {module.step}, after {module.seconds / 60:.1f} minutes"
    if module.finished:
        tqdm.write(f"{folder.name}: done at {spent}; a larger budget trains it further")
        module.eval().export(model_folder)
        return
    if trainer.is_global_zero:
        batch = module.describe_update(trainer.world_size)
        tqdm.write(f"{folder.name}: {placement}, precision {trainer.precision}, {batch} in each update")
        if module.step:
            tqdm.write(f"{folder.name}: resuming from {spent}")
    torch.manual_seed(hash((settings.seed, module.step, trainer.global_rank)) % 2**32)
    batches = batch_loader(module.make_batch, module.step, trainer.global_rank, trainer.world_size, settings.workers)
    try:
        trainer.fit(module.train(), batches)
    except SIGTERMException:  # before the first step; left alone, it ends the process as a success
        supervisor.stopped = True
    except torch.OutOfMemoryError as error:
        raise VarstokError(
            f"{folder.name} ran out of memory at step {module.step}; lower its micro-batch, or else its batch"
        ) from error
    except VarstokError as error:  # a loader's worker sends its error wrapped in a traceback
        raise VarstokError(str(error).rpartition(f"{VarstokError.__name__}: ")[2].strip()) from error
    if supervisor.stopped:
        raise VarstokError(f"training was stopped at step {module.step}; run it again to go on")


def training_device(settings: TrainingConfig) -> torch.device:
    """This process's own."""
    return find_placement(settings).own_devices[0]


def _trainer(settings: TrainingConfig, placement: Placement, supervisor: Supervisor) -> Trainer:
    precision: Any = settings.precision
    if precision == "auto":
        precision = "bf16-mixed" if fast_bfloat16(placement.own_devices[0]) else "32-true"
    return Trainer(
        accelerator=placement.kind,
        devices=placement.devices,
        num_nodes=placement.nodes,
        strategy="ddp_find_unused_parameters_true" if placement.processes > 1 else "auto",
        precision=precision,
        max_epochs=1,
        callbacks=[supervisor],
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
