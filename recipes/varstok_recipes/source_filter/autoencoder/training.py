"""Trains the recognizer, encoder, codebook and decoder together, on features."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.optim import Optimizer

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok_recipes.source_filter.autoencoder.clips import ClipBatch, Clips
from varstok_recipes.source_filter.autoencoder.losses import feature_losses, phone_class_loss, weighted_sum
from varstok_recipes.source_filter.autoencoder.passes import audio_samples, perceptual_losses, round_trip
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.parts import TOKENS, part_exporter
from varstok_recipes.training.module import Exporter, Metrics, TrainingModule
from varstok_recipes.training.muon import Muon
from varstok_recipes.training.schedules import learning_rate_share
from varstok_recipes.training.token_rate import RateLimits, keep_threshold, steer_threshold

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
        # This stage always has a target, which a short `max_span` puts out of reach. That is only warned of.
        self._rate_limits = RateLimits(codec, target=None)
        self.register_buffer("threshold", torch.tensor(codec.config.clustering.threshold))

    def make_optimizers(self) -> list[Optimizer]:
        return [Muon(self.codec, self.settings.weight_decay, self.precision)]

    def steps_per_epoch(self) -> float:
        return self._clips.batches_per_epoch / self.processes

    def train_on(self, batch: ClipBatch) -> Metrics:
        with self.autocast():
            metrics = self._metrics(batch)
        (metrics["loss"] + metrics["recognizer"]).backward()
        share = learning_rate_share("linear", self.step, self.settings.warmup_steps, self.progress)
        self.update(self.optimizers[0], self.settings.learning_rate * share)
        if self.codec.quantizer.clustering.variable:
            steer_threshold(self.threshold, metrics["token_rate"], self.settings.token_rate, share)
        return {**metrics, "threshold": self.threshold, "codebook_use": self.codec.quantizer.usage}

    def held_out_metrics(self) -> Metrics:
        return self.mean_over(self._metrics, self._held_out, HELD_OUT_BATCHES)

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        return audio_samples(self.codec, self._held_out)

    def review(self, means: Mapping[str, float]) -> None:
        self._rate_limits.watch(means["token_rate"], self.step)

    def exporter(self) -> Exporter:
        keep_threshold(self.codec, self.threshold)
        return part_exporter(self.codec, TOKENS)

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
