"""Trains either kind of TTS model."""

from collections.abc import Collection, Mapping
from pathlib import Path

import torch
from torch import Tensor

from varstok_eval.tasks.speakers import write_speakers
from varstok_recipes.training.module import Metrics, TrainingModule
from varstok_recipes.training.muon import Muon
from varstok_recipes.training.schedules import learning_rate_share
from varstok_recipes.tts.common.config import TtsTrainingConfig
from varstok_recipes.tts.common.task import Batch, Examples
from varstok_recipes.tts.shares import Shares
from varstok_tts.models.folder import TtsParts, save_tts
from varstok_tts.synthesizer import Synthesizer

HELD_OUT_BATCHES = 6


class TtsTraining(TrainingModule):
    settings: TtsTrainingConfig

    def __init__(
        self,
        parts: TtsParts,
        examples: Examples,
        held_out: Examples,
        sample_text: str,
        settings: TtsTrainingConfig,
        speakers: Collection[str] = (),
    ) -> None:
        super().__init__(settings, Shares(examples, settings.micro_batch_tokens), parts.codec.identity)
        self.most_epochs = settings.fine_tuning_epochs or self.most_epochs
        self.model, self._speakers = parts.model, speakers
        self._parts, self._examples, self._held_out, self._sample_text = parts, examples, held_out, sample_text

    def configure_optimizers(self) -> torch.optim.Optimizer:
        if self.settings.optimizer == "muon":
            return Muon(self.model, self.settings.weight_decay)
        groups = [
            {
                "params": [each for each in self.parameters() if each.ndim > 1],
                "weight_decay": self.settings.weight_decay,
            },
            {"params": [each for each in self.parameters() if each.ndim == 1], "weight_decay": 0.0},
        ]
        return torch.optim.AdamW(groups, betas=(0.9, 0.95), fused=True)

    def steps_per_epoch(self) -> float:
        return self._examples.batches_per_epoch

    def steps_per_larger_epoch(self, scale: float) -> float:
        """A small corpus's batches are much padded, and a large one's hardly."""
        return self.steps_per_epoch() + (scale - 1) * self._examples.full_batches

    def describe_update(self, processes: int) -> str:
        return f"{self.settings.batch_tokens:,} positions"

    def train_on(self, batch: list[tuple[Batch, float]]) -> Metrics:
        parts = []
        for place, (part, weight) in enumerate(batch, 1):
            with self.accumulating(place < len(batch)):
                losses = self._examples.losses(self.model, part)
                self.manual_backward(weight * losses["loss"])
            parts.append(({name: loss.detach() for name, loss in losses.items()}, weight))
        share = learning_rate_share(self.settings.decay, self.step, self.settings.warmup_steps, self.progress)
        self.update(self.optimizers(), self.settings.learning_rate * share)
        return {**_weighted_mean(parts), "learning_rate": self.settings.learning_rate * share}

    def held_out_metrics(self) -> Metrics:
        shares = Shares(self._held_out, self.settings.micro_batch_tokens)
        parts = (part for step in range(HELD_OUT_BATCHES) for part in shares(step, 0, 1))
        moved = (self.transfer_batch_to_device(part, self.device, 0) for part in parts)
        return _weighted_mean([(self._held_out.losses(self.model, part), weight) for part, weight in moved])

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        if not self._parts.voices:
            return {}
        self._parts.codec.to(self.device)
        tts = Synthesizer(self._parts)
        return {"speech": (tts.speak(self._sample_text, seed=0), tts.sample_rate)}

    def export(self, folder: Path) -> None:
        save_tts(self._parts, folder, self.settings.half_precision_weights)
        write_speakers(folder, self._speakers)


def _weighted_mean(parts: list[tuple[dict[str, Tensor], float]]) -> Metrics:
    total = sum(weight for _, weight in parts) or 1.0
    return {name: sum(losses[name] * weight for losses, weight in parts) / total for name in parts[0][0]}
