"""The base of every training stage: its networks, its clock, and how it steps an optimizer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import chain, count
from pathlib import Path
from typing import Any, TypeVar

import torch
from lightning_fabric.utilities import move_data_to_device
from torch import Tensor, nn
from torch.optim import Optimizer

from varstok.devices import is_capturing
from varstok_recipes.training import signals
from varstok_recipes.training.capture import Captured
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.processes import largest, mean_over_processes

Metrics = Mapping[str, Tensor | float]
BatchMaker = Callable[[int, int, int], Any]
"""(step, rank, processes) → that process's batch. As it depends on nothing else, resuming keeps the data's order."""
Exporter = Callable[[Path], None]
Network = TypeVar("Network", bound=nn.Module)
Part = TypeVar("Part")


@dataclass(frozen=True)
class Samples:
    """What a stage makes of held-out speech or text."""

    audio: Mapping[str, tuple[Tensor, int]] = field(default_factory=dict)
    """Waveforms with their sample rates. Each is logged with its spectrogram."""
    scores: Mapping[str, float] = field(default_factory=dict)


class UpdateDropped(Exception):
    """A signal came between two micro-batches, so the stage stays as it was before this update."""


class TrainingModule(nn.Module, ABC):
    """A subclass's `train_on` is one whole update. It reads nothing back from the device, so a GPU never waits."""

    skipped: Tensor
    """How many optimizer steps have been skipped since the last log, as their gradients were not finite."""
    _gradient_norms: Tensor

    def __init__(self, settings: TrainingConfig, make_batch: BatchMaker, tokenizer: str = "") -> None:
        """`tokenizer` is the identity of the fixed tokenizer that the stage builds on, if any."""
        super().__init__()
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
        self.processes = 1
        self.update_size: dict[str, float] = {}
        """How much one update takes, over all processes, by unit. Each is logged as a throughput."""
        self.precision = torch.float32
        self.optimizers: list[Optimizer] = []
        self._captured: list[Captured[Metrics]] = []
        self._stepped: set[int] = set()
        self.register_buffer("_gradient_norms", torch.zeros(2), persistent=False)
        self.register_buffer("skipped", torch.zeros(()), persistent=False)

    @abstractmethod
    def make_optimizers(self) -> list[Optimizer]:
        """The stage's optimizers. They must be fused ones, which can skip a step on the device."""

    @abstractmethod
    def train_on(self, batch: Any) -> Metrics:
        """Take one step and return the metrics to log. The one named `loss` shows in the progress bar."""

    @abstractmethod
    def steps_per_epoch(self) -> float: ...

    def steps_per_larger_epoch(self, scale: float) -> float:
        """The steps in an epoch of a corpus that is `scale` times this one."""
        return self.steps_per_epoch() * scale

    @abstractmethod
    def exporter(self) -> Exporter:
        """What writes the model as it is now into a folder. It runs while training goes on, so it holds a copy."""

    @contextmanager
    def running(self, device: torch.device, precision: torch.dtype) -> Iterator[None]:
        """The context in which the stage can take steps. Afterwards the device's memory is free for the next stage."""
        try:
            self.start(device, precision)
            yield
        finally:
            self.optimizers.clear()
            for captured in self._captured:
                captured.close()

    def start(self, device: torch.device, precision: torch.dtype) -> None:
        """Get ready for the first step. A subclass may also size its micro-batch, compile and capture here."""
        self.precision = precision
        self.to(device).train()
        self.optimizers = self.make_optimizers()

    def review(self, means: Mapping[str, float]) -> None:
        """Warn of what the logged metrics show."""

    def held_out_metrics(self) -> Metrics:
        """The validation metrics.

        This and `samples` are called at each validation, in evaluation mode, on the first process alone.
        The checkpoint with the lowest metric named `loss` is kept beside the last.
        """
        return {}

    def mean_over(self, metrics: Callable[[Any], Mapping[str, Tensor]], make_batch: BatchMaker, steps: int) -> Metrics:
        """The mean of each metric over the batches of the first `steps`."""
        results = [metrics(move_data_to_device(make_batch(step, 0, 1), self.device)) for step in range(steps)]
        return {name: torch.stack([each[name] for each in results]).mean() for name in results[0]}

    def samples(self) -> Samples:
        """Audio to log, and its scores."""
        return Samples()

    def describe_update(self) -> str:
        """How much data one update takes, over all processes."""
        size = getattr(self.settings, "batch_size", None)
        return f"{size * self.processes:,} clips" if size else f"{self.processes} batch{'es' * (self.processes > 1)}"

    @property
    def device(self) -> torch.device:
        return self.skipped.device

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

    @property
    def captures(self) -> bool:
        return self.settings.capture and self.device.type == "cuda" and self.processes == 1

    def captured(self, update: Callable[..., Metrics]) -> Callable[..., Metrics]:
        """`update` as a CUDA graph, where that is possible and not turned off."""
        if not self.captures:
            return update
        self._captured.append(Captured(update))
        return self._captured[-1]

    def autocast(self) -> torch.autocast:
        """Mixed precision for forward passes, with no cache of cast weights, which a CUDA graph would keep stale."""
        mixed = self.precision != torch.float32
        return torch.autocast(self.device.type, torch.bfloat16, enabled=mixed, cache_enabled=False)

    def on_device(self, value: float) -> Tensor:
        """A number as a tensor on the device, so that it can change between the replays of a CUDA graph."""
        return torch.full((), value, device=self.device)

    def micro_batches(self, parts: Sequence[Part]) -> Iterator[Part]:
        """The parts of one update. Processes may have different numbers of them, and all drop it on a signal to any."""
        for number in count():
            if number and not is_capturing():
                signal, any_left = largest(signals.received(), number < len(parts))
                if any_left and signal:
                    raise UpdateDropped
            else:
                any_left = number < len(parts)
            if not any_left:
                return
            yield from parts[number : number + 1]

    def gradient_norms(self) -> Metrics:
        """Each optimizer's latest, before clipping. A second one is the discriminators'."""
        names = ("gradient_norm", "discriminator_gradient_norm")
        return {names[index]: self._gradient_norms[index] for index in sorted(self._stepped)}

    def update(self, optimizer: Any, learning_rate: Tensor | float) -> None:
        """Average the gradients over processes, clip them, and step, unless they are not finite."""
        parameters = [each for group in optimizer.param_groups for each in group["params"] if each.requires_grad]
        if self.processes > 1:
            _average_gradients(parameters)
        norm = torch.nn.utils.get_total_norm([each.grad for each in parameters if each.grad is not None])
        self._stepped.add(index := self.optimizers.index(optimizer))
        self._gradient_norms[index].copy_(norm)  # in place, as the replay of a CUDA graph runs no Python
        if self.settings.gradient_clip:
            torch.nn.utils.clip_grads_with_norm_(parameters, self.settings.gradient_clip, norm)
        optimizer.found_inf = (~norm.isfinite()).float()  # how a GradScaler tells a fused optimizer to skip
        self.skipped += optimizer.found_inf
        for group in optimizer.param_groups:
            group["lr"], group["capturable"] = learning_rate, is_capturing()
        optimizer.step()
        optimizer.zero_grad()


def copy_to_cpu(network: Network) -> Network:
    """A deep copy that takes no more of the device's memory."""
    copies: dict[int, Any] = {}
    for tensor in chain(network.parameters(), network.buffers()):
        copy = tensor.detach().to("cpu", copy=True)
        copies[id(tensor)] = nn.Parameter(copy, requires_grad=False) if isinstance(tensor, nn.Parameter) else copy
    return deepcopy(network, copies)


def _average_gradients(parameters: list[nn.Parameter]) -> None:
    gradients = [torch.zeros_like(each) if each.grad is None else each.grad for each in parameters]
    means = mean_over_processes(torch.cat([each.flatten() for each in gradients]))
    for parameter, mean in zip(parameters, means.split([each.numel() for each in parameters]), strict=True):
        parameter.grad = mean.view_as(parameter)
