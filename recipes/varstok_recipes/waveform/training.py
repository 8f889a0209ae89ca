"""Trains the paper's encoder, codebook and decoder, against the discriminators."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from operator import attrgetter
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize
from torch.nn.utils.parametrizations import weight_norm
from torch.optim import Optimizer

from varstok.codecs.waveform.codec import WaveformCodec
from varstok.model_folder import save_codec
from varstok_recipes.training.adversarial import backward_both
from varstok_recipes.training.health import round_trips, whole_clips
from varstok_recipes.training.module import Exporter, Metrics, Samples, TrainingModule, copy_to_cpu
from varstok_recipes.training.optimizers import Muon, learning_rate_share
from varstok_recipes.training.placement import free_bytes, rows_that_fit
from varstok_recipes.training.token_rate import RateLimits, keep_threshold, steer_threshold
from varstok_recipes.waveform import losses
from varstok_recipes.waveform.chunks import ChunkBatch, Chunks
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.discriminators import Discriminators, adversarial_loss, discriminator_loss, matching_loss
from varstok_recipes.waveform.filterbank import shorten_filterbank
from varstok_recipes.waveform.perceptual import PerceptualLoss

CPU_MICRO_BATCH = 16
HELD_OUT_CHUNKS, HELD_OUT_BATCH = 128, 16
MUON_SMALLEST_SIDE = 16
MUON_WEIGHT_DECAY = 0.05
GAN_BETAS = (0.8, 0.99)
"""HiFi-GAN's, for the discriminators of a generator that has Muon."""


class WaveformTraining(TrainingModule):
    """The paper's tokenizer stage. `one_update` is a step, and `backward` the objective of one micro-batch."""

    settings: WaveformTrainingConfig
    threshold: Tensor
    adversarial_steps: Tensor

    def __init__(
        self, codec: WaveformCodec, chunks: Chunks, held_out: Chunks, settings: WaveformTrainingConfig
    ) -> None:
        super().__init__(settings, chunks)
        self._plain = (copy_to_cpu(codec),)  # for export, without weight norm; in a tuple, it is no submodule
        self.codec = codec
        if not next(codec.encoder.parameters()).requires_grad:
            shorten_filterbank(codec.encoder)
        self.discriminators = Discriminators(settings.discriminators)
        self.phone_loss = losses.PhoneLoss(codec.config.quantizer) if settings.losses.phone_weight else None
        self.pitch_loss = losses.PitchLoss(codec.config.quantizer) if settings.losses.pitch_weight else None
        self.perceptual_loss = PerceptualLoss() if settings.losses.perceptual_weight else None
        self._chunks, self._held_out = chunks, held_out
        self.update_size = {"audio_seconds": settings.batch_size * settings.chunk_seconds}
        self._target_rate = settings.token_rate if codec.config.clustering.variable else None
        self._rate_limits = RateLimits(codec, self._target_rate)
        self._micro_batch = CPU_MICRO_BATCH if settings.micro_batch_size == "auto" else settings.micro_batch_size
        self._adversarial = False
        # A checkpoint holds these only if its recipe uses them.
        self.register_buffer("threshold", torch.tensor(codec.config.clustering.threshold), bool(self._target_rate))
        self.register_buffer("adversarial_steps", torch.zeros(()), settings.reconstruction_share > 0)
        for layer in list(codec.modules()):
            if isinstance(layer, nn.Dropout):
                layer.p = settings.dropout
        # Weight norm only shapes the optimisation, so a saved model has it folded in. Muon has no use for it.
        for layer in list(codec.encoder.modules()) if settings.optimizer != "muon" else []:
            if isinstance(layer, nn.Conv1d) and layer.weight.requires_grad:
                weight_norm(layer)

    def train_on(self, batch: ChunkBatch) -> Metrics:
        if not self._adversarial and self.progress >= self.settings.reconstruction_share:
            self._adversarial = True
            if self.settings.reconstruction_share:  # the discriminators raise the mel loss, which is no divergence
                self.best_loss = math.inf
        metrics = self._run_update(batch, self.on_device(self.learning_rate_share), self._adversarial)
        return {**metrics, "learning_rate": self.settings.learning_rate * self.learning_rate_share}

    def one_update(self, batch: ChunkBatch, share: Tensor, adversarial: bool) -> Metrics:
        """Step the codec, its codebook, the threshold and, if `adversarial`, the discriminators.

        `share` is the learning rate as a share of its peak. On a GPU, this method is what a CUDA graph holds.
        """
        settings, totals = self.settings, defaultdict[str, Tensor | float](float)
        pieces = math.ceil(len(batch.waveforms) / self._micro_batch)
        with self.codec.quantizer.accumulating():
            for part in self.micro_batches([*map(ChunkBatch, *(each.tensor_split(pieces) for each in batch))]):
                weight = len(part.waveforms) / len(batch.waveforms)
                for name, value in self.backward(part, weight, adversarial).items():
                    totals[name] += weight * value.detach()
        self.update(self.optimizers[0], settings.learning_rate * share)
        if adversarial:
            self.update(self.optimizers[1], (settings.discriminator_learning_rate or settings.learning_rate) * share)
            self.adversarial_steps += 1
        if self._target_rate:
            steer_threshold(self.threshold, torch.as_tensor(totals["token_rate"]), self._target_rate, share)
        return totals | {"threshold": self.threshold, "codebook_use": self.codec.quantizer.usage}

    def backward(self, batch: ChunkBatch, weight: float, adversarial: bool) -> dict[str, Tensor]:
        """Add the gradients of the paper's objective (appendix B), times `weight`, to the codec and discriminators."""
        fake, terms = self._reconstruct(batch)
        if not adversarial:
            (weight * terms["loss"]).backward()
            return terms
        config, warmup = self.settings.losses, self.settings.discriminator_warmup_steps
        shown = math.ceil(self.settings.discriminated_share * len(fake))
        terms |= self._discriminate(batch.waveforms[:shown], fake[:shown])
        # New discriminators know nothing, and would undo what the codec has learned.
        trust = (self.adversarial_steps / warmup - 1).clamp(0, 1) if warmup else 1.0
        objective = (
            terms["loss"]
            + trust * config.adversarial_weight * terms["adversarial"]
            + trust * config.matching_weight * terms["matching"]
        )
        generator = self._generator().parameters()
        backward_both(weight * objective, generator, weight * terms["discriminator"], self.discriminators)
        return terms | {"loss": objective}

    def _generator(self) -> nn.Module:
        """All that learns from the objective."""
        return nn.ModuleList(filter(None, [self.codec, self.phone_loss, self.pitch_loss]))

    def _reconstruct(self, batch: ChunkBatch) -> tuple[Tensor, dict[str, Tensor]]:
        """The round trip, and the terms that need no discriminator. `loss` is their weighted sum."""
        real, rate, config = batch.waveforms, self.codec.sample_rate, self.settings.losses
        head, spectra = self.codec.decoder.head, list[Tensor]()
        with self.autocast(), head.spectrum.register_forward_hook(lambda _, __, output: spectra.append(output)):
            fake, quantized = self.codec(real, self.threshold if self._target_rate else None)
            terms = {"commitment": (config.commitment_weight, losses.commitment_loss(quantized, config))}
            if self.phone_loss:
                terms["phones"] = (config.phone_weight, self.phone_loss(quantized.frames, batch.phones))
            if self.pitch_loss:
                terms["pitch"] = (config.pitch_weight, self.pitch_loss(quantized.frames, batch.pitch))
            if self.perceptual_loss:
                terms["perceptual"] = (config.perceptual_weight, self.perceptual_loss(real, fake))
        if config.magnitude_weight:
            terms["magnitude"] = (config.magnitude_weight, losses.magnitude_loss(real, spectra[0], head))
        if config.mel_weight or not self.training:
            terms["mel"] = (config.mel_weight, losses.mel_loss(real, fake, rate, config))
        if config.spectral_weight:
            terms["spectral"] = (config.spectral_weight, losses.spectral_loss(real, fake, rate))
        return fake, {name: value for name, (_, value) in terms.items()} | {
            "loss": torch.stack([weight * value for weight, value in terms.values()]).sum(),
            "token_rate": quantized.counts.sum() * (rate / real.numel()),
        }

    def _discriminate(self, real: Tensor, fake: Tensor) -> dict[str, Tensor]:
        """The codec's adversarial and feature-matching losses, and the discriminators' own loss, all unweighted."""
        config = self.settings.losses
        with self.autocast(), parametrize.cached():
            of_real, of_fake = self.discriminators(real), self.discriminators(fake)
            return {
                "adversarial": adversarial_loss(of_fake, config),
                "matching": matching_loss(of_real, of_fake, config),
                "discriminator": discriminator_loss(of_real, of_fake, config),
            }

    @property
    def learning_rate_share(self) -> float:
        settings = self.settings
        if settings.schedule == "two_stage":
            warmth = learning_rate_share("cosine", self.step, settings.warmup_steps, progress=0)
            return warmth * (1 if self.progress < 0.5 else settings.second_stage_share)
        longer = settings.cosine_steps if settings.schedule == "cosine" else None
        progress = min(1.0, self.step / longer) if longer else self.progress
        return learning_rate_share(settings.schedule, self.step, settings.warmup_steps, progress)

    def make_optimizers(self) -> list[Optimizer]:
        generator = self._generator()
        if self.settings.optimizer == "muon":
            every = self.settings.orthogonalize_every
            muon = Muon(generator, MUON_WEIGHT_DECAY, self.precision, _hidden_matrices(self.codec), every)
            return [muon, torch.optim.Adam(self.discriminators.parameters(), betas=GAN_BETAS, fused=True)]
        kind = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW}[self.settings.optimizer]
        return [kind(network.parameters(), fused=True) for network in (generator, self.discriminators)]

    def start(self, device: torch.device, precision: torch.dtype) -> None:
        super().start(device, precision)
        if not self.settings.reconstruction_share:  # they were there from the first step, so no checkpoint counts them
            self.adversarial_steps.fill_(self.step)
        self._adversarial = bool(self.adversarial_steps)  # once they have joined, a larger budget keeps them
        if self.settings.micro_batch_size == "auto" and device.type == "cuda":
            two_phases = self.settings.reconstruction_share > 0
            self._micro_batch = self.chunks_that_fit(free_bytes(device, several_graphs=self.captures and two_phases))
        self._run_update = self.captured(self.one_update)

    def chunks_that_fit(self, free: int) -> int:
        def forward(chunks: int) -> None:
            batch = self._held_out_batch(range(chunks))
            self._discriminate(batch.waveforms, self._reconstruct(batch)[0])

        self.codec.quantizer.eval()
        count = rows_that_fit(forward, self, free)
        self.train()
        return count

    def steps_per_epoch(self) -> float:
        return len(self._chunks) / self.settings.batch_size

    def describe_update(self) -> str:
        at_once = f", at most {self._micro_batch} at once," * (
            self._micro_batch * self.processes < self.settings.batch_size
        )
        return f"{self.settings.batch_size:,} chunks of {self.settings.chunk_seconds:g} s{at_once}"

    def review(self, means: Mapping[str, float]) -> None:
        self._rate_limits.watch(means["token_rate"], self.step)

    def held_out_metrics(self) -> Metrics:
        numbers, size = range(min(len(self._held_out), HELD_OUT_CHUNKS)), min(HELD_OUT_BATCH, self._micro_batch)
        results = [self._reconstruct(self._held_out_batch(numbers[at : at + size]))[1] for at in numbers[::size]]
        metrics = {name: torch.stack([each[name] for each in results]).mean() for name in results[0]}
        return metrics | {"loss": metrics["mel"]}  # the adversarial terms move with the discriminators

    def samples(self) -> Samples:
        codec = self._plain_codec().to(self.device)
        return round_trips(codec, whole_clips(self._held_out.utterances, codec.sample_rate))

    def exporter(self) -> Exporter:
        return partial(save_codec, self._plain_codec())

    def _plain_codec(self) -> WaveformCodec:
        """A copy on the CPU, as a user will load it."""
        plain = copy_to_cpu(self._plain[0])
        layers = dict(self.codec.named_modules())  # a filterbank's first ones are gone, and have not changed
        names = [name for name in plain.state_dict() if name.rpartition(".")[0] in layers]
        plain.load_state_dict({name: attrgetter(name)(self.codec) for name in names}, strict=False)
        if self._target_rate:
            keep_threshold(plain, self.threshold)
        return plain

    def _held_out_batch(self, numbers: range) -> ChunkBatch:
        return ChunkBatch(*(part.to(self.device) for part in self._held_out.batch(numbers)))


class DecoderTraining(WaveformTraining):
    """The same steps with the encoder and the codebook frozen, so that token files keep their meaning."""

    def __init__(
        self, codec: WaveformCodec, chunks: Chunks, held_out: Chunks, settings: WaveformTrainingConfig
    ) -> None:
        codec.encoder.requires_grad_(False)
        super().__init__(codec, chunks, held_out, settings)
        self.tokenizer = codec.identity

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.codec.quantizer.eval()
        return self


def _hidden_matrices(codec: WaveformCodec) -> list[Tensor]:
    """Muon's weights: all but the layers at the ends and the depthwise ones, which are no map of like features."""
    ends = ("decoder.head.", "decoder.backbone.embed.")
    return [
        weight
        for name, weight in codec.named_parameters()
        if weight.ndim > 1 and min(len(weight), weight[0].numel()) >= MUON_SMALLEST_SIDE and not name.startswith(ends)
    ]
