"""Trains any kind of TTS model. Each kind brings its own batches and losses."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, Self

import torch
from lightning_fabric.utilities import move_data_to_device
from torch import Tensor
from torch.optim import Optimizer

from varstok_eval.tasks.speakers import read_speakers, write_speakers
from varstok_recipes.training.module import Exporter, Metrics, Samples, TrainingModule, copy_to_cpu
from varstok_recipes.training.optimizers import Muon, learning_rate_share
from varstok_recipes.training.placement import free_bytes, rows_that_fit
from varstok_recipes.tts.built_in_voices import stock_voices
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.samples import spoken_sample
from varstok_tts.models.folder import TtsParts, save_tts

HELD_OUT_BATCHES = 6
CPU_MICRO_BATCH_TOKENS = 24_000


class Batch(Protocol):
    @property
    def targets(self) -> Tensor:
        """(rows, time), negative where nothing is to be learned."""

    def rows(self, chosen: slice | list[int]) -> Self: ...

    def in_bucket(self, positions: int) -> Self:
        """The batch, padded to one of the few shapes that hold all batches of up to `positions`."""


class Examples(Protocol):
    """A corpus in the form that one kind of model learns from."""

    batches_per_epoch: float
    full_batches: float
    """As many as an epoch would fill with no padding."""

    def __call__(self, step: int) -> Batch:
        """The whole batch of an update, however many processes share it."""


Losses = Callable[[Any, Any], dict[str, Tensor]]
"""A model and a batch → the `loss`, and other metrics to log."""


@dataclass
class Shares:
    """One process's share of an update, in parts that fit its memory."""

    examples: Examples
    most_positions: int
    bucket_positions: int | None = None
    """Where it is set, batches of up to this size are padded to one of a few shapes, each with its CUDA graph."""

    def __call__(self, step: int, rank: int, processes: int) -> list[tuple[Batch, Tensor]]:
        """Parts with their weights. The mean over processes of the weighted sum is the whole update's loss."""
        batch = self.examples(step)
        if self.bucket_positions:
            batch = batch.in_bucket(self.bucket_positions)
        rows, time = batch.targets.shape
        if rank >= rows:  # it must still take part in the exchange of gradients
            return [(batch.rows(slice(1)), torch.tensor(0.0))]
        own, size = batch.rows(slice(rank, None, processes)), max(1, self.most_positions // time)
        parts = [own.rows(slice(start, start + size)) for start in range(0, len(own.targets), size)]
        return [(part, processes * _learned(part) / _learned(batch)) for part in parts]


def _learned(batch: Batch) -> Tensor:
    return (batch.targets >= 0).sum()


class TtsTraining(TrainingModule):
    settings: TtsTrainingConfig

    def __init__(
        self,
        parts: TtsParts,
        losses: Losses,
        examples: Examples,
        held_out: Examples,
        sample_text: str,
        settings: TtsTrainingConfig,
        speakers: Path | None = None,
    ) -> None:
        """`speakers` is the model folder in which the training speakers are noted."""
        asked = settings.micro_batch_tokens
        self._shares = Shares(examples, CPU_MICRO_BATCH_TOKENS if asked == "auto" else asked)
        super().__init__(settings, self._shares, parts.codec.identity)
        self.most_epochs = settings.fine_tuning_epochs or self.most_epochs
        self.update_size = {"positions": settings.batch_tokens}
        self.model, self._losses, self._speakers = parts.model, losses, speakers
        self._parts, self._examples, self._held_out, self._sample_text = parts, examples, held_out, sample_text

    def train_on(self, batch: list[tuple[Batch, Tensor]]) -> Metrics:
        share = learning_rate_share(self.settings.decay, self.step, self.settings.warmup_steps, self.progress)
        rate = self.settings.learning_rate * share
        return {**self.one_update(batch, self.on_device(rate)), "learning_rate": rate}

    def one_update(self, batch: list[tuple[Batch, Tensor]], learning_rate: Tensor) -> Metrics:
        """Add up the gradients of each micro-batch, by its weight, and step. On one GPU, this is the CUDA graph."""
        results = []
        for part, weight in self.micro_batches(batch):
            with self.autocast():
                losses = self._losses(self.model, part)
            (weight * losses["loss"]).backward()
            results.append((losses, weight))
        self.update(self.optimizers[0], learning_rate)
        return _weighted_sum(results)  # its mean over the processes is the whole update's

    def make_optimizers(self) -> list[Optimizer]:
        weights, decay = list(self.parameters()), self.settings.weight_decay
        if self.settings.optimizer == "muon":
            return [Muon(self.model, decay, self.precision, every=self.settings.orthogonalize_every)]
        groups = [
            {"params": [each for each in weights if each.ndim > 1], "weight_decay": decay},
            {"params": [each for each in weights if each.ndim == 1], "weight_decay": 0.0},
        ]
        return [torch.optim.AdamW(groups, betas=(0.9, 0.95), fused=True)]

    def start(self, device: torch.device, precision: torch.dtype) -> None:
        super().start(device, precision)
        if self.settings.micro_batch_tokens == "auto" and device.type == "cuda":
            self._shares.most_positions = self.positions_that_fit(free_bytes(device, several_graphs=self.captures))
        if self.captures:
            self._shares.bucket_positions = self.settings.batch_tokens
            self.one_update = self.captured(self.one_update)  # type: ignore[method-assign]
        if self._compiles:
            self.compile_blocks()

    def compile_blocks(self, **options: Any) -> None:
        """Compile the Transformer's plain blocks. One compilation serves them all, at every shape."""
        constant_floats = torch._dynamo.config.patch(specialize_float=True)  # or else each block is traced twice
        for block in self.model.plain_blocks():
            block.forward = constant_floats(torch.compile(block.forward, dynamic=True, **options))

    def positions_that_fit(self, free: int) -> int:
        row = move_data_to_device(self._examples(self.settings.short_first_steps), self.device).rows([0])

        def forward(rows: int) -> None:
            with self.autocast():
                self._losses(self.model, row.rows([0] * rows))

        return rows_that_fit(forward, self, free) * row.targets.shape[1]

    def steps_per_epoch(self) -> float:
        return self._examples.batches_per_epoch

    def steps_per_larger_epoch(self, scale: float) -> float:
        """A small corpus's batches are much padded, and a large one's hardly."""
        return self.steps_per_epoch() + (scale - 1) * self._examples.full_batches

    def describe_update(self) -> str:
        total, most = self.settings.batch_tokens, self._shares.most_positions
        return f"{total:,} positions" + f", at most {most:,} at once," * (most * self.processes < total)

    def held_out_metrics(self) -> Metrics:
        shares = Shares(self._held_out, self._shares.most_positions)
        parts = (
            move_data_to_device(part, self.device) for step in range(HELD_OUT_BATCHES) for part in shares(step, 0, 1)
        )
        with self._uncompiled():
            return _weighted_sum(
                [(self._losses(self.model, part), weight / HELD_OUT_BATCHES) for part, weight in parts]
            )

    def samples(self) -> Samples:
        with self._uncompiled():
            return spoken_sample(self._parts, self._sample_text, self.step, self.settings.whisper)

    def exporter(self) -> Exporter:
        speaker = self.model if self.finished else self.model.with_one_attempt()
        with self._uncompiled():
            voices = stock_voices(replace(self._parts, model=speaker))
        parts = replace(self._parts, model=copy_to_cpu(self.model), voices=voices)

        def export(folder: Path) -> None:
            save_tts(parts, folder, self.settings.half_precision_weights)
            if self._speakers and self._speakers != folder:
                write_speakers(folder, read_speakers(self._speakers) or ())

        return export

    @property
    def _compiles(self) -> bool:
        return self.settings.compile and self.device.type == "cuda"

    def _uncompiled(self) -> AbstractContextManager[object]:
        """A few passes in evaluation mode are not worth compiling anew."""
        return torch.compiler.set_stance("force_eager") if self._compiles else nullcontext()


def _weighted_sum(parts: list[tuple[dict[str, Tensor], Tensor]]) -> Metrics:
    sums: dict[str, Tensor | float] = defaultdict(float)
    for losses, weight in parts:
        for name, loss in losses.items():
            sums[name] += loss.detach() * weight
    return sums
