"""Trains the encoder, codebook and decoder against the discriminators."""

from collections import defaultdict
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.utils.parametrizations import weight_norm

from varstok.codecs.waveform.codec import WaveformCodec
from varstok.files.model_folder import save_codec
from varstok_recipes.training.module import Metrics, TrainingModule
from varstok_recipes.training.schedules import learning_rate_share
from varstok_recipes.waveform import losses
from varstok_recipes.waveform.chunks import Chunks
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.discriminators import Discriminators, adversarial_loss, discriminator_loss, matching_loss

HELD_OUT_BATCHES = 8
SAMPLES = 2


class WaveformTraining(TrainingModule):
    settings: WaveformTrainingConfig

    def __init__(
        self, codec: WaveformCodec, chunks: Chunks, held_out: Chunks, settings: WaveformTrainingConfig
    ) -> None:
        super().__init__(settings, chunks)
        self.codec = codec
        self.discriminators = Discriminators(settings.discriminators)
        self._chunks, self._held_out = chunks, held_out
        # Weight norm only shapes the optimisation, so a saved model has it folded in.
        for layer in list(codec.encoder.modules()):
            if isinstance(layer, nn.Conv1d):
                weight_norm(layer)

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        kind = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}[self.settings.optimizer]
        return [kind(network.parameters()) for network in (self.codec, self.discriminators)]

    def steps_per_epoch(self) -> float:
        return len(self._chunks) / self.settings.batch_size

    def describe_update(self, processes: int) -> str:
        return f"{self.settings.batch_size:,} chunks of {self.settings.chunk_seconds:g} s"

    @property
    def learning_rate(self) -> float:
        settings = self.settings
        if settings.schedule == "cosine":
            progress = min(1.0, self.step / settings.cosine_steps) if settings.cosine_steps else self.progress
            return settings.learning_rate * learning_rate_share("cosine", self.step, settings.warmup_steps, progress)
        warmth = learning_rate_share("cosine", self.step, settings.warmup_steps, progress=0)
        return settings.learning_rate * warmth * (1 if self.progress < 0.5 else settings.second_stage_share)

    def train_on(self, batch: Tensor) -> Metrics:
        """One pass gives the gradients of both sides, so each chunk moves the codebook once."""
        totals: dict[str, float] = defaultdict(float)
        parts = batch.split(self.settings.micro_batch_size)
        with self.codec.quantizer.one_update():
            for part in parts:
                share = len(part) / len(batch)
                with self.accumulating(part is not parts[-1]):
                    metrics = self.objectives(part)
                    self.manual_backward(share * (metrics["loss"] + metrics["discriminator"]))
                for name, value in metrics.items():
                    totals[name] += share * value.item()
        for optimizer in self.trainer.optimizers:
            self.update(optimizer, self.learning_rate)
        return totals | {"codebook_use": self.codec.quantizer.usage, "learning_rate": self.learning_rate}

    def objectives(self, real: Tensor) -> dict[str, Tensor]:
        """(batch, samples) → `loss`, whose gradient reaches only the codec, `discriminator`, and their parts."""
        config = self.settings.losses
        fake, metrics = self._round_trip(real)
        fixed = {name: weight.detach() for name, weight in self.discriminators.named_parameters()}
        of_real, of_fake = self.discriminators(real), functional_call(self.discriminators, fixed, fake)
        adversarial, matching = adversarial_loss(of_fake, config), matching_loss(of_real, of_fake, config)
        return metrics | {
            "adversarial": adversarial,
            "matching": matching,
            "discriminator": discriminator_loss(of_real, self.discriminators(fake.detach()), config),
            "loss": config.mel_weight * metrics["mel"]
            + config.commitment_weight * metrics["commitment"]
            + config.adversarial_weight * adversarial
            + config.matching_weight * matching,
        }

    def held_out_metrics(self) -> Metrics:
        size = self.settings.micro_batch_size
        numbers = torch.arange(min(len(self._held_out), HELD_OUT_BATCHES * size))
        results = [self._round_trip(self._held_out_batch(part.tolist()))[1] for part in numbers.split(size)]
        metrics = {name: torch.stack([each[name] for each in results]).mean() for name in results[0]}
        return metrics | {"loss": metrics["mel"]}  # the adversarial terms move with the discriminators

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        waveforms = self._round_trip(self._held_out_batch(list(range(SAMPLES))))[0]
        return {f"round_trip/{number}": (waveform, self.codec.sample_rate) for number, waveform in enumerate(waveforms)}

    def export(self, folder: Path) -> None:
        plain = WaveformCodec(self.codec.config)
        plain.load_state_dict({name: attrgetter(name)(self.codec) for name in plain.state_dict()})
        save_codec(plain, folder)

    def _round_trip(self, real: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        codec, config = self.codec, self.settings.losses
        fake, quantized = codec(real)
        return fake, {
            "mel": losses.mel_loss(real, fake, codec.sample_rate, config),
            "commitment": losses.commitment_loss(quantized, config),
            "token_rate": quantized.counts.sum() / real.numel() * codec.sample_rate,
        }

    def _held_out_batch(self, numbers: list[int]) -> Tensor:
        return torch.stack([self._held_out.chunk(number) for number in numbers]).to(self.device)
