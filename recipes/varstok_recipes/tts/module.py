"""Trains either kind of TTS model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from varstok_recipes.training.module import Figures, TrainingModule
from varstok_recipes.training.muon import Muon
from varstok_recipes.training.schedules import learning_rate_share
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.course import Examples
from varstok_tts.models.folder import TtsParts, save_tts
from varstok_tts.synthesizer import Synthesizer

HELD_OUT_BATCHES = 6


class TtsTraining(TrainingModule):
    settings: TtsTrainingConfig

    def __init__(
        self, parts: TtsParts, examples: Examples, held_out: Examples, sample_text: str, settings: TtsTrainingConfig
    ) -> None:
        super().__init__(settings, examples, parts.codec.identity)
        self.model = parts.model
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
        return self._examples.batches_per_epoch / self.trainer.world_size

    def train_on(self, batch: Any) -> Figures:
        losses = self._examples.losses(self.model, batch)
        self.manual_backward(losses["loss"])
        share = learning_rate_share(self.settings.decay, self.step, self.settings.warmup_steps, self.progress)
        self.update(self.optimizers(), self.settings.learning_rate * share)
        return {**losses, "learning_rate": self.settings.learning_rate * share}

    def held_out_figures(self) -> Figures:
        batches = (self._held_out(step, 0, 1) for step in range(HELD_OUT_BATCHES))
        moved = (self.transfer_batch_to_device(batch, self.device, 0) for batch in batches)
        results = [self._held_out.losses(self.model, batch) for batch in moved]
        return {name: torch.stack([each[name] for each in results]).mean() for name in results[0]}

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        if not self._parts.voices:
            return {}
        self._parts.codec.to(self.device)
        tts = Synthesizer(self._parts)
        return {"speech": (tts.speak(self._sample_text, seed=0), tts.sample_rate)}

    def export(self, folder: Path) -> None:
        save_tts(self._parts, folder, self.settings.half_precision_weights)
