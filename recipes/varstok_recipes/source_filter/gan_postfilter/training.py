"""Trains the GAN post-filter against the discriminators. What is exported is a moving average of its weights."""

from collections.abc import Mapping, Sequence
from copy import deepcopy

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.signal.layout import HOP, SAMPLE_RATE
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.balance import from_every_speaker
from varstok_recipes.data.cache import Caches
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.parts import GAN_POSTFILTER, part_exporter
from varstok_recipes.source_filter.gan_postfilter.discriminators import DiscriminatorOutput, Discriminators
from varstok_recipes.source_filter.gan_postfilter.pairs import PairBatch, Pairs, lossless, round_trips
from varstok_recipes.training.module import Exporter, Metrics, TrainingModule
from varstok_recipes.training.schedules import learning_rate_share
from varstok_recipes.training.spectra import mel_spectrogram

BETAS = (0.8, 0.99)
"""Adam's, as in HiFi-GAN."""
AVERAGED_STEPS = 400
EDGE = 2 * HOP
"""Samples at each end of a clip, where the synthesizer is starting or stopping."""
# These are tuned, as is the length of the average.
FADE_HERTZ = 200
COARSE_BANDS = 4
QUIETEST_BAND = 2e-3


class GanPostfilterTraining(TrainingModule):
    settings: FeatureTrainingConfig

    def __init__(
        self, codec: SourceFilterCodec, utterances: Sequence[Utterance], caches: Caches, settings: FeatureTrainingConfig
    ) -> None:
        assert codec.full_band
        chosen = from_every_speaker(lossless(utterances), settings.gan_postfilter.clips)
        trips = round_trips(caches, chosen, codec.eval())
        chosen = [each for each in chosen if each.id in trips.records]
        pairs = [Pairs(part, trips, settings) for part in split_held_out(chosen)]
        super().__init__(settings, pairs[0], codec.identity)
        self.gan_postfilter = deepcopy(codec.full_band.gan_postfilter)
        self.average = codec.full_band.gan_postfilter.requires_grad_(False)
        self.discriminators = Discriminators(settings.gan_postfilter.waveform_discriminator)
        self._pairs, self._held_out = pairs
        self._codec = (codec,)  # in a tuple, it is no part of the stage

    def make_optimizers(self) -> list[torch.optim.Optimizer]:
        networks = (self.gan_postfilter, self.discriminators)
        return [torch.optim.AdamW(each.parameters(), betas=BETAS, weight_decay=0.01, fused=True) for each in networks]

    def steps_per_epoch(self) -> float:
        return self._pairs.batches_per_epoch / self.processes

    def describe_update(self) -> str:
        return f"{self.settings.gan_postfilter.batch_size * self.processes:,} clips"

    def train_on(self, batch: PairBatch) -> Metrics:
        settings = self.settings.gan_postfilter
        with self.autocast():
            made, real = (known_part(each, batch) for each in (self.gan_postfilter(*batch[:3]), batch.real))
            # The discriminators see a copy, so one pass through them serves both sides.
            seen = made.detach().requires_grad_()
            metrics = self._metrics(seen, real)
        (gradient,) = torch.autograd.grad(metrics["loss"], seen, retain_graph=True)
        (metrics["discriminators"] + (made * gradient).sum()).backward()
        share = learning_rate_share("linear", self.step, 0, self.progress)
        # New discriminators know nothing, and would undo a GAN post-filter that has been trained already.
        trust = (
            min(1.0, max(0.0, self.step / settings.discriminator_steps - 1)) if settings.discriminator_steps else 1.0
        )
        rates = (settings.learning_rate * trust, settings.discriminator_learning_rate)
        for optimizer, rate in zip(self.optimizers, rates, strict=True):
            self.update(optimizer, rate * share)
        for average, weight in zip(self.average.parameters(), self.gan_postfilter.parameters(), strict=True):
            average.lerp_(weight.detach(), 1 / min(AVERAGED_STEPS, 1 + self.step / 8))
        return metrics

    def held_out_metrics(self) -> Metrics:
        batch = self._held_out_batch()
        return {"spectrum": _spectrum_error(known_part(self.average(*batch[:3]), batch), known_part(batch.real, batch))}

    def samples(self) -> Mapping[str, tuple[Tensor, int]]:
        return {"postfiltered": (self.average(*self._held_out_batch()[:3]).flatten(), SAMPLE_RATE)}

    def exporter(self) -> Exporter:
        return part_exporter(self._codec[0], GAN_POSTFILTER)

    def _held_out_batch(self) -> PairBatch:
        return PairBatch(*(part.to(self.device) for part in self._held_out(0, 0, 1)))

    def _metrics(self, made: Tensor, real: Tensor) -> dict[str, Tensor]:
        settings = self.settings.gan_postfilter
        outputs = list(zip(self.discriminators(made, real), self.discriminators(real, real), strict=True))
        discriminators = [
            of_made.score.square().mean() + (of_real.score - 1).square().mean() for of_made, of_real in outputs
        ]
        adversarial = torch.stack([(of_made.score - 1).square().mean() for of_made, _ in outputs]).sum()
        matching = torch.stack([_matching_loss(*pair) for pair in outputs if pair[0].features]).sum()
        spectrum = _spectrum_error(made, real)
        return {
            "loss": adversarial + settings.matching_weight * matching + settings.spectrum_weight * spectrum,
            "adversarial": adversarial,
            "matching": matching,
            "spectrum": spectrum,
            "discriminators": torch.stack(discriminators).sum(),
            **{f"discriminator_{number}": loss for number, loss in enumerate(discriminators)},
        }


def known_part(sound: Tensor, batch: PairBatch) -> Tensor:
    """The sound without its ends, and without the frequencies that the recording does not have."""
    size = sound.shape[1]
    hertz = torch.fft.rfftfreq(size, 1 / SAMPLE_RATE, device=sound.device)
    passed = ((batch.highest[:, None] - hertz) / FADE_HERTZ).clamp(0, 1)
    return torch.fft.irfft(torch.fft.rfft(sound.float()) * passed, size)[:, EDGE:-EDGE]


def _spectrum_error(made: Tensor, real: Tensor) -> Tensor:
    """The log-mel error, in bands too wide to resolve harmonics, which leaves fine structure to the discriminators."""
    mels = functional.avg_pool2d(mel_spectrogram(torch.cat([made, real]), SAMPLE_RATE).square(), (COARSE_BANDS, 1))
    of_made, of_real = (mels + QUIETEST_BAND**2).log().chunk(2)
    return functional.l1_loss(of_made, of_real) / 2


def _matching_loss(of_made: DiscriminatorOutput, of_real: DiscriminatorOutput) -> Tensor:
    pairs = zip(of_made.features, (each.detach() for each in of_real.features), strict=True)
    return torch.stack([(made - real).abs().mean() / (real.abs().mean() + 1e-6) for made, real in pairs]).mean()
