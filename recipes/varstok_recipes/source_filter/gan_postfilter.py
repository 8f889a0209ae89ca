"""Trains the GAN post-filter against the discriminators. What is exported is a moving average of its weights."""

import warnings
from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np
import soxr
import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.gan_postfilter import NOISE_SIZE
from varstok.codecs.source_filter.signal.analysis import SPEECH_LEVEL, analyse, known_points, speech_level
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE_POINTS,
    HOP,
    PITCH,
    SAMPLE_RATE,
    point_hertz,
)
from varstok.codecs.source_filter.signal.synthesis import FilterSynthesizer, unit_noise
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records, fingerprint
from varstok_recipes.preparation.index import without_text
from varstok_recipes.preparation.selection import balanced_chances, from_every_speaker, random_for, split_held_out
from varstok_recipes.preparation.speech import read_speech
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.discriminators import DiscriminatorOutput, Discriminators
from varstok_recipes.source_filter.parts import GAN_POSTFILTER, part_exporter
from varstok_recipes.source_filter.surroundings import equalized
from varstok_recipes.training.adversarial import backward_both
from varstok_recipes.training.module import Exporter, Metrics, Samples, TrainingModule
from varstok_recipes.training.optimizers import learning_rate_share
from varstok_recipes.training.spectra import mel_spectrogram

# Lossless recordings, each with the features that its round trip gives the synthesizer.

LOSSLESS_SUFFIXES = (".wav", ".flac", ".aif", ".aiff")
# These are tuned.
SPEED_OCTAVES = 0.2
EQUALIZER_NEPERS = 0.25
FULL_BAND_WEIGHT = 4.0
"""Full-band clips are few, and they alone teach the treble."""


class PairBatch(NamedTuple):
    sources: Tensor
    """(batch, 2, samples), from the synthesizer."""
    features: Tensor
    noise: Tensor
    real: Tensor
    """(batch, samples)"""
    highest: Tensor
    """(batch,): the frequency above which `real` is unknown."""


def lossless(utterances: Sequence[Utterance]) -> list[Utterance]:
    kept = [each for each in utterances if each.audio.suffix.lower() in LOSSLESS_SUFFIXES]
    if not kept:
        warnings.warn(
            "the corpus has no WAV or FLAC, so the GAN post-filter will learn the sound of its codec", stacklevel=2
        )
    return kept or list(utterances)


def round_trips(caches: Caches, utterances: Sequence[Utterance], codec: SourceFilterCodec) -> Cached:
    """Each clip's round trip, at another speed and through a random equalizer, which makes more voices of a few.

    The `features` have the true pitch, so that their harmonics line up with those of the `waveform`.
    """
    method = fingerprint("pairs 2", codec.identity, codec.config.model_dump())
    return cached_records(caches, "round-trips", method, without_text(utterances), partial(_round_trip, codec))


def _round_trip(codec: SourceFilterCodec, utterance: Utterance) -> Record:
    random = random_for(utterance.id)
    speed = 2 ** random.uniform(-SPEED_OCTAVES, SPEED_OCTAVES)
    samples = soxr.resample(read_speech(utterance, SAMPLE_RATE).numpy(), speed, 1)
    waveform = torch.from_numpy(equalized(samples, EQUALIZER_NEPERS, random)[: len(samples) // HOP * HOP]).float()
    waveform *= SPEECH_LEVEL / speech_level(waveform)
    true = analyse(waveform)
    frames, voice = codec.embed_analysed(true)
    codes = codec.quantizer(frames[None]).frames[0]
    noise = unit_noise(len(codes), ENVELOPE_POINTS, generator=torch.Generator().manual_seed(len(samples)))
    features = codec.decode_features(voice, codes, noise)
    features[:, PITCH] = true[:, PITCH]
    return {"waveform": waveform.half(), "features": features.half(), "known": torch.tensor(known_points(true))}


class Pairs:
    def __init__(self, utterances: Sequence[Utterance], trips: Cached, settings: FeatureTrainingConfig) -> None:
        self._records, self._seed = [trips.records[each.id] for each in utterances], settings.seed
        self._size, self._frames = settings.gan_postfilter.batch_size, settings.gan_postfilter.clip_frames
        lengths = [len(each["features"]) for each in self._records]
        self.batches_per_epoch = sum(lengths) / (self._size * self._frames)
        full_band = [int(each["known"]) > ENVELOPE_POINTS for each in self._records]
        self._chances = balanced_chances(utterances, np.where(full_band, FULL_BAND_WEIGHT, 1) * lengths)

    def __call__(self, step: int, rank: int, processes: int) -> PairBatch:
        random = np.random.default_rng([self._seed, step, rank])
        picks = random.choice(len(self._records), self._size, p=self._chances)
        return PairBatch(
            *map(torch.stack, zip(*(self._pair(self._records[each], random) for each in picks), strict=True))
        )

    def _pair(self, record: Record, random: np.random.Generator) -> PairBatch:
        count, seed = len(record["features"]), int(random.integers(2**62))
        times = (torch.arange(self._frames) + int(random.integers(max(1, count - self._frames)))) % count
        features, synthesizer = record["features"][times].float(), FilterSynthesizer(seed)
        return PairBatch(
            torch.cat([synthesizer.push(features), synthesizer.finish()], dim=1),
            features,
            unit_noise(self._frames, NOISE_SIZE, generator=torch.Generator().manual_seed(seed + 1)),
            record["waveform"].view(count, HOP)[times].flatten().float(),
            torch.tensor(point_hertz(int(record["known"]) - 1)),
        )


# The training step.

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
            metrics = self._metrics(made, real)
        backward_both(metrics["loss"], self.gan_postfilter.parameters(), metrics["discriminators"], self.discriminators)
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

    def samples(self) -> Samples:
        return Samples({"postfiltered": (self.average(*self._held_out_batch()[:3]).flatten(), SAMPLE_RATE)})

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
