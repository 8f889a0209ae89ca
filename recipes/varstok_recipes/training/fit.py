"""The training loop: it runs a stage until its budget is spent. Lightning's Fabric starts and joins the processes."""

import io
import itertools
import logging
import math
import os
import pickle
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning_fabric import Fabric
from lightning_fabric.utilities import move_data_to_device
from torch import distributed
from torch.utils.data import DataLoader, IterableDataset, get_worker_info
from tqdm import tqdm

from varstok.devices import fast_bfloat16, without_cudnn_attention
from varstok.errors import VarstokError
from varstok_recipes.training.checkpoint import (
    BEST_CHECKPOINT_FILE,
    BEST_MODEL_FOLDER,
    CHECKPOINT_FILE,
    CheckpointWriter,
    restore_checkpoint,
    restore_optimizers,
)
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.forecast import TRIAL_STEPS, Forecast
from varstok_recipes.training.log import Log
from varstok_recipes.training.module import BatchMaker, Samples, TrainingModule
from varstok_recipes.training.placement import find_placement

# A stage's batches, made in this process or in workers.


def loaded_batches(module: TrainingModule, rank: int) -> Generator[Any, None, None]:
    """This process's batches, from the module's step on. Closing the generator ends the workers."""
    loader = DataLoader(
        Batches(module.make_batch, module.step, rank, module.processes),
        batch_size=None,
        num_workers=min(module.settings.workers, os.cpu_count() or 1),
        worker_init_fn=_outlive_sigterm,
        pin_memory=module.device.type == "cuda",
    )
    batches: Any = iter(loader)
    try:
        yield from batches
    finally:
        if loader.num_workers:  # left to the end of the process, they would be sent the SIGTERM that they ignore
            batches._shutdown_workers()


def _outlive_sigterm(worker: int) -> None:
    """torchrun and SLURM signal every process, and a dead worker would end training before its checkpoint."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


class Batches(IterableDataset[Any]):
    """Endless, so no process ever runs out before another."""

    def __init__(self, make_batch: BatchMaker, first_step: int, rank: int, processes: int) -> None:
        self._make_batch, self._first_step, self._rank, self._processes = make_batch, first_step, rank, processes

    def __iter__(self) -> Iterator[Any]:
        worker = get_worker_info()
        offset, stride = (worker.id, worker.num_workers) if worker else (0, 1)
        for step in itertools.count(self._first_step + offset, stride):
            yield self._make_batch(step, self._rank, self._processes)

    def __getstate__(self) -> bytes:
        """Pickle tensors by value for workers that are not forked, or torch would open a file for each tensor."""
        state = io.BytesIO()
        _TensorsByValue(state).dump(vars(self))
        return state.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class _TensorsByValue(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # As an array, a view does not bring all of the tensor that it was cut from.
        if type(value) is torch.Tensor and value.dtype != torch.bfloat16:
            return torch.from_numpy, (value.numpy(force=True),)
        return NotImplemented


PRECISIONS = {"32-true": torch.float32, "bf16-mixed": torch.bfloat16}
MOST_SKIPPED_STEPS = 20
DIVERGED_SHARE = 0.1
"""A held-out loss this far above the best is more than noise."""


def fit(module: TrainingModule, folder: Path, model_folder: Path, forecast: Forecast | None = None) -> None:
    """Train, going on from `folder`'s checkpoint if it has one. Each checkpoint also writes `model_folder`.

    With a `forecast`, train for a few steps only, and add to it what the whole stage would take.
    """
    settings, placement = module.settings, find_placement(module.settings)
    if not (settings.minutes or settings.epochs or settings.steps):
        raise VarstokError("training has no limit; set minutes, epochs or steps")
    module.processes = placement.processes
    resumes = (folder / CHECKPOINT_FILE).exists() and not forecast
    optimizer_states = restore_checkpoint(folder / CHECKPOINT_FILE, module) if resumes else []
    spent = f"step {module.step}, after {module.seconds / 60:.1f} minutes"
    if module.finished:
        tqdm.write(f"{folder.name}: done at {spent}; a larger budget trains it further")
        module.eval().exporter()(model_folder)
        return
    for name in ("lightning_fabric",):
        logging.getLogger(name).setLevel(logging.WARNING)
    strategy = "ddp" if placement.processes > 1 else "auto"
    fabric = Fabric(accelerator=placement.kind, strategy=strategy, devices=placement.devices, num_nodes=placement.nodes)
    fabric.launch()
    precision = training_precision(settings, fabric.device)
    try:
        with without_cudnn_attention(), module.running(fabric.device, PRECISIONS[precision]):
            restore_optimizers(module, optimizer_states)
            for tensor in module.state_dict().values() if placement.processes > 1 else []:
                distributed.broadcast(tensor, src=0)
            if fabric.is_global_zero:
                tqdm.write(
                    f"{folder.name}: {placement}, precision {precision}, {module.describe_update()} in each update"
                )
                if module.step:
                    tqdm.write(f"{folder.name}: resuming from {spent}")
            torch.manual_seed(hash((settings.seed, module.step, fabric.global_rank)) % 2**32)
            stopped = _Loop(module, fabric, folder, model_folder, forecast).run()
    except torch.OutOfMemoryError as error:
        raise VarstokError(
            f"{folder.name} ran out of memory at step {module.step}; lower its micro-batch, or else its batch"
        ) from error
    except VarstokError as error:  # a loader's worker sends its error wrapped in a traceback
        raise VarstokError(str(error).rpartition(f"{VarstokError.__name__}: ")[2].strip()) from error
    fabric.barrier()
    if stopped:
        raise VarstokError(f"training was stopped at step {module.step}; run it again to go on")


def training_device(settings: TrainingConfig) -> torch.device:
    """The device that this process trains on."""
    return find_placement(settings).own_devices[0]


def training_precision(settings: TrainingConfig, device: torch.device) -> str:
    if settings.precision != "auto":
        return settings.precision
    return "bf16-mixed" if fast_bfloat16(device) else "32-true"


class _Loop:
    def __init__(
        self, module: TrainingModule, fabric: Fabric, folder: Path, model_folder: Path, forecast: Forecast | None
    ) -> None:
        self._module, self._fabric, self._folder, self._forecast = module, fabric, folder, forecast
        self._writer = CheckpointWriter(folder, model_folder)
        self._log = Log(folder, module.step) if fabric.is_global_zero else None
        self._logged_at, self._skipped_running = module.step, 0

    def run(self) -> bool:
        """Whether a SIGTERM to any process ended it."""
        module, fabric = self._module, self._fabric
        with ExitStack() as stack:
            stack.enter_context(closing(self._writer))
            if self._log:
                stack.enter_context(closing(self._log))
            batches = loaded_batches(module, fabric.global_rank)
            return self._train(stack.enter_context(closing(batches)), stack.enter_context(_noting_sigterm()))

    def _train(self, batches: Iterable[Any], signalled: threading.Event) -> bool:
        module, settings, forecast = self._module, self._module.settings, self._forecast
        started, saved_at, stopped = time.monotonic() - module.seconds, module.seconds, False
        trial_times = []
        for batch in batches:
            metrics = module.train_on(move_data_to_device(batch, module.device))
            module.step += 1
            if self._log:
                self._log.add(metrics)
            logs = module.step == 1 or module.step % settings.log_every == 0 or forecast is not None
            if logs:
                self._report()
            # Processes on GPUs compare clocks only when they log, since that waits for the device.
            if logs or module.processes == 1 or module.device.type == "cpu":
                module.seconds, stopped = self._agreed(time.monotonic() - started, signalled.is_set())
            trial_times += [module.seconds] if forecast else []
            if stopped or (module.step >= TRIAL_STEPS if forecast else module.finished):
                break
            if module.seconds - saved_at > 60 * settings.checkpoint_minutes and not forecast:
                saved_at = module.seconds
                self._save(measure=True)
        self._report()
        self._save(measure=module.finished or not stopped)  # a launcher kills what has not ended soon after its signal
        if forecast and self._log:
            pause = time.monotonic() - started - module.seconds
            forecast.add_training(self._folder.name, module, trial_times, pause)
        return stopped

    def _agreed(self, seconds: float, stopped: bool) -> tuple[float, bool]:
        """One clock for all processes, so that they stop and save on the same step."""
        if self._module.processes == 1:
            return seconds, stopped
        values = torch.tensor([seconds, stopped], dtype=torch.float64, device=self._module.device)
        distributed.all_reduce(values, distributed.ReduceOp.MAX)
        return float(values[0]), bool(values[1])

    def _report(self) -> None:
        module, steps = self._module, self._module.step - self._logged_at
        if not steps:
            return
        skipped, self._logged_at = int(module.skipped), module.step
        module.skipped.zero_()
        self._skipped_running = self._skipped_running + steps if skipped >= steps else 0
        if self._skipped_running >= MOST_SKIPPED_STEPS:
            raise VarstokError(
                f"the loss was not finite for {self._skipped_running} steps running, up to step {module.step}; "
                "the last good checkpoint is kept, so lower the learning rate and run again"
            )
        if self._log:
            if skipped:
                warnings.warn(
                    f"{min(skipped, steps)} of the {steps} steps up to step {module.step} had a loss that is "
                    "not finite, and changed nothing",
                    stacklevel=1,
                )
            module.review(self._log.write_means(module.step, module.progress))
            self._writer.check()

    @torch.no_grad()
    def _save(self, measure: bool) -> None:
        if not self._log:
            return
        module, best = self._module.eval(), self._module.best_loss
        with module.autocast():
            metrics = module.held_out_metrics() if measure else {}
        self._log.write("held_out", metrics, module.step)
        loss = float(metrics.get("loss", math.inf))
        module.best_loss = loss if loss < best else best
        self._writer.save(module, best=loss < best)
        if "loss" in metrics and math.isfinite(best) and not loss <= best + DIVERGED_SHARE * abs(best):
            warnings.warn(
                f"the held-out loss is {loss:.4g} at step {module.step}, up from {best:.4g}; "
                f"the best model is {self._folder / BEST_MODEL_FOLDER}; "
                f"to train on from it, move {BEST_CHECKPOINT_FILE} over {CHECKPOINT_FILE}",
                stacklevel=1,
            )
        samples = module.samples() if measure else Samples()
        samples = samples if isinstance(samples, Samples) else Samples(samples)
        self._log.write("held_out", samples.scores, module.step)
        self._log.write_audio(samples.audio, module.step)
        module.train()


@contextmanager
def _noting_sigterm() -> Iterator[threading.Event]:
    signalled = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield signalled
        return
    before = signal.signal(signal.SIGTERM, lambda *_: signalled.set())
    try:
        yield signalled
    finally:
        signal.signal(signal.SIGTERM, before)
