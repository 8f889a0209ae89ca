"""Trains the recognizer, encoder, codebook and decoder together, on features."""

from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok_recipes.source_filter.autoencoder.clips import ClipBatch, Clips
from varstok_recipes.source_filter.autoencoder.losses import feature_losses, phone_class_loss, weighted_sum
from varstok_recipes.source_filter.autoencoder.passes import audio_samples, perceptual_losses, round_trip
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.parts import TOKENS, export_part
from varstok_recipes.training.module import Metrics, TrainingModule
from varstok_recipes.training.muon import Muon
from varstok_recipes.training.schedules import learning_rate_share

THRESHOLD_GAIN = 0.04
HELD_OUT_BATCHES = 4


class FeatureTraining(TrainingModule):
    settings: FeatureTrainingConfig
    threshold: Tensor

    def __init__(
        self, codec: SourceFilterCodec, clips: Clips, held_out: Clips, settings: FeatureTrainingConfig
    ) -> None:
        super().__init__(settings, clips)
        self.codec = codec
        self._clips, self._held_out = clips, held_out
        self.register_buffer("threshold", torch.tensor(codec.config.clustering.threshold))

    def configure_optimizers(self) -> Muon:
        return Muon(self.codec, self.settings.weight_decay)

    def steps_per_epoch(self) -> float:
        return self._clips.batches_per_epoch / self.trainer.world_size

    def train_on(self, batch: ClipBatch) -> Metrics:
        metrics = self._metrics(batch)
        self.manual_backward(metrics["loss"] + metrics["recognizer"])
        share = learning_rate_share("linear", self.step, self.settings.warmup_steps, self.progress)
        self.update(self.optimizers(), self.settings.learning_rate * share)
        shortfall = 1 - self.trainer.strategy.reduce(metrics["token_rate"]) / self.settings.token_rate
        self.threshold.add_(THRESHOLD_GAIN * shortfall * max(share, 0.1)).clamp_(0, 1)
        return {**metrics, "threshold": self.threshold, "codebook_use": self.codec.quantizer.usage}

    def held_out_metrics(self) -> Metrics:
        return self.mean_over(self._metrics, self._held_out, HELD_OUT_BATCHES)

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        return audio_samples(self.codec, self._held_out)

    def export(self, folder: Path) -> None:
        quantizer = self.codec.quantizer
        quantizer.clustering = quantizer.clustering.replace(threshold=round(float(self.threshold), 4))
        export_part(self.codec, TOKENS, folder)

    def _metrics(self, batch: ClipBatch) -> dict[str, Tensor]:
        trip = round_trip(self.codec, batch, self.threshold)
        losses = feature_losses(trip.decoded, batch.features)
        losses["phone_classes"] = phone_class_loss(trip.decoded, trip.phones @ self.codec.phone_classes.members)
        losses |= perceptual_losses(self.codec, trip, batch.average)
        return losses | {
            "loss": weighted_sum(losses, self.settings) + self.settings.commitment_weight * trip.commitment,
            "commitment": trip.commitment,
            "recognizer": trip.recognizer_loss,
            "token_rate": trip.token_rate,
        }
