"""The training loop: it runs a stage until its budget is spent."""

import math
import re
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import torch
from lightning_fabric.utilities import move_data_to_device
from torch import Tensor, distributed

from varstok.devices import fast_bfloat16, without_cudnn_attention
from varstok.errors import VarstokError
from varstok_recipes.training import signals
from varstok_recipes.training.batches import loaded_batches
from varstok_recipes.training.beside import take_back_cores
from varstok_recipes.training.checkpoint import (
    BEST_CHECKPOINT_FILE,
    BEST_MODEL_FOLDER,
    CHECKPOINT_FILE,
    CheckpointWriter,
    restore_checkpoint,
    restore_model_folder,
    restore_optimizers,
)
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.forecast import TRIAL_STEPS, Forecast
from varstok_recipes.training.log import Log, say
from varstok_recipes.training.module import Metrics, TrainingModule, UpdateDropped
from varstok_recipes.training.placement import find_placement
from varstok_recipes.training.processes import largest, launch, mean_metrics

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
        say(f"{folder.name}: done at {spent}; a larger budget trains it further")
        restore_model_folder(module, model_folder)
        return
    fabric = launch(placement)
    precision = training_precision(settings, fabric.device)
    with _plain_errors(module, folder), without_cudnn_attention(), module.running(fabric.device, PRECISIONS[precision]):
        restore_optimizers(module, optimizer_states)
        for tensor in module.state_dict().values() if placement.processes > 1 else []:
            distributed.broadcast(tensor, src=0)
        say(f"{folder.name}: {placement}, precision {precision}, {module.describe_update()} in each update")
        if module.step:
            say(f"{folder.name}: resuming from {spent}")
        with signals.noting_signals():
            _Loop(module, fabric.global_rank, folder, model_folder, forecast).run()
            (signal,) = largest(signals.received())  # this also waits for the first process's checkpoint
    if signal:
        raise signals.Stopped(int(signal), f" at step {module.step} of {folder.name}")


def training_device(settings: TrainingConfig) -> torch.device:
    """The device that this process trains on."""
    return find_placement(settings).own_devices[0]


def training_precision(settings: TrainingConfig, device: torch.device) -> str:
    if settings.precision != "auto":
        return settings.precision
    return "bf16-mixed" if fast_bfloat16(device) else "32-true"


@contextmanager
def _plain_errors(module: TrainingModule, folder: Path) -> Iterator[None]:
    try:
        yield
    except torch.OutOfMemoryError as error:
        raise VarstokError(
            f"{folder.name} ran out of memory at step {module.step}; lower its micro-batch, or else its batch"
        ) from error
    except VarstokError as error:  # a loader's worker sends its error wrapped in a traceback
        raise VarstokError(str(error).rpartition(f"{VarstokError.__name__}: ")[2].strip()) from error
    except RuntimeError as error:
        if not re.search("Connection (closed|reset) by peer|Broken pipe", str(error)):
            raise
        raise VarstokError(f"another process of {folder.name} has ended; its own message gives the cause") from error


class _Loop:
    def __init__(
        self, module: TrainingModule, rank: int, folder: Path, model_folder: Path, forecast: Forecast | None
    ) -> None:
        self._module, self._rank, self._folder, self._forecast = module, rank, folder, forecast
        self._writer = CheckpointWriter(folder, model_folder)
        settings = (
            module.settings.replace(logger="tensorboard") if forecast else module.settings
        )  # a trial keeps nothing
        self._log = None if rank else Log(folder, module.step, settings)
        self._recent: dict[str, list[Tensor]] = defaultdict(list)
        """The metrics of the steps since the last log. They stay on the device until then."""
        self._logged_at, self._saved_at, self._skipped_running = (module.step, time.monotonic()), module.step, 0

    def run(self) -> None:
        with ExitStack() as stack:
            if self._log:
                stack.enter_context(closing(self._log))
            stack.enter_context(closing(self._writer))
            batches = stack.enter_context(closing(loaded_batches(self._module, self._rank)))
            times: list[float] = []
            with suppress(UpdateDropped):
                self._train(batches, times)
            self._report()
            self._finish(times)

    def _train(self, batches: Iterable[Any], trial_times: list[float]) -> None:
        module, settings, forecast = self._module, self._module.settings, self._forecast
        started = time.monotonic() - module.seconds
        for batch in batches:
            _seed(hash((settings.seed, module.step, self._rank)) % 2**32, module.device)
            metrics = module.train_on(move_data_to_device(batch, module.device))
            module.step += 1
            take_back_cores()
            self._keep({**metrics, **module.gradient_norms()})
            if module.step == 1 or module.step % settings.log_every == 0 or forecast:
                self._report()
            # One clock for all processes, so that they stop and save on the same step.
            before, (module.seconds, signal) = module.seconds, largest(time.monotonic() - started, signals.received())
            trial_times += [module.seconds] if forecast else []
            if signal or self._is_done:
                return
            is_best = _is_due(settings.validation_minutes, before, module.seconds) and self._validate()
            if is_best or _is_due(settings.checkpoint_minutes, before, module.seconds):
                self._save(is_best)

    def _finish(self, trial_times: list[float]) -> None:
        module, settings, started = self._module, self._module.settings, time.monotonic()
        is_best = self._is_done and self._validate()  # a launcher kills what has not ended soon after its signal
        validated = time.monotonic()
        if module.step > self._saved_at:
            self._save(is_best)
        if self._forecast and self._log and self._is_done:
            pauses = (validated - started) / settings.validation_minutes
            pauses += (time.monotonic() - validated) / settings.checkpoint_minutes
            self._forecast.add_training(self._folder.name, module, trial_times, pauses / 60)

    @property
    def _is_done(self) -> bool:
        return self._module.step >= TRIAL_STEPS if self._forecast else self._module.finished

    def _keep(self, metrics: Metrics) -> None:
        for name, value in metrics.items():
            self._recent[name].append(torch.as_tensor(value).detach().to(torch.float32, copy=True))

    def _report(self) -> None:
        """Log each metric's mean over the processes and over the steps since the last log."""
        module, (logged_step, logged_time) = self._module, self._logged_at
        if not (steps := module.step - logged_step):
            return
        means = mean_metrics({name: float(torch.stack(values).nanmean()) for name, values in self._recent.items()})
        self._recent.clear()
        self._logged_at = (module.step, time.monotonic())
        self._count_skipped(steps)
        if self._log:
            speed = steps / max(time.monotonic() - logged_time, 1e-6)
            rates = {f"{unit}_per_second": size * speed for unit, size in {"steps": 1, **module.update_size}.items()}
            self._log.write("train", {**means, **rates, "epoch": module.epochs_done}, module.step)
            self._log.show_progress(module.step, module.progress, means.get("loss"))
            module.review(means)
            self._writer.check()

    def _count_skipped(self, steps: int) -> None:
        module, skipped = self._module, int(self._module.skipped)
        module.skipped.zero_()
        self._skipped_running = self._skipped_running + steps if skipped >= steps else 0
        if self._skipped_running >= MOST_SKIPPED_STEPS:
            raise VarstokError(
                f"the loss was not finite for {self._skipped_running} steps running, up to step {module.step}; "
                "the last good model is kept, so give it as --init to another run with a lower learning rate"
            )
        if skipped and self._log:
            warnings.warn(
                f"{min(skipped, steps)} of the {steps} steps up to step {module.step} had a loss that is "
                "not finite, and changed nothing",
                stacklevel=1,
            )

    @torch.no_grad()
    def _validate(self) -> bool:
        """Whether the held-out loss is the lowest so far."""
        if not self._log:
            return False
        module, best = self._module.eval(), self._module.best_loss
        with module.autocast():
            metrics = module.held_out_metrics()
        samples = module.samples()
        module.train()
        self._log.write("held_out", {**metrics, **samples.scores}, module.step)
        self._log.write_audio(samples.audio, module.step)
        loss = float(metrics.get("loss", math.inf))
        if "loss" in metrics and math.isfinite(best) and not loss <= best + DIVERGED_SHARE * abs(best):
            warnings.warn(
                f"the held-out loss is {loss:.4g} at step {module.step}, up from {best:.4g}; "
                f"the best model is {self._folder / BEST_MODEL_FOLDER}; "
                f"to train on from it, move {BEST_CHECKPOINT_FILE} over {CHECKPOINT_FILE}",
                stacklevel=1,
            )
        module.best_loss = loss if loss < best else best
        return loss < best

    @torch.no_grad()
    def _save(self, is_best: bool) -> None:
        self._saved_at = self._module.step
        if self._log:
            self._writer.save(self._module.eval(), is_best)
            self._module.train()


def _is_due(minutes: float, before: float, now: float) -> bool:
    """Periods count from the stage's start, so a run that is stopped often still reaches their ends."""
    return now // (60 * minutes) > before // (60 * minutes)


def _seed(seed: int, device: torch.device) -> None:
    """Each step draws its own numbers, so dropout is the same after resuming. `torch.manual_seed` is far slower."""
    torch.default_generator.manual_seed(seed)
    if device.type != "cpu":
        torch.get_device_module(device).manual_seed(seed)
