"""Trains the recognizer, encoder, codebook and decoder together, on features."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.cluster.hierarchy import cut_tree, ward
from torch import Tensor
from torch.func import functional_call
from torch.nn import functional
from torch.optim import Optimizer

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.decoder import Decoded
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, activity, averages, relative, voicing
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    FEATURES,
    PERIODICITY,
    PITCH,
    SPECTRUM_POINTS,
    spectrum_of,
)
from varstok_recipes.alignment.forced_alignment import SILENCE
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.preparation.selection import balanced_chances, from_every_speaker
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.features import VoiceChange, filled_features
from varstok_recipes.source_filter.parts import part_exporter
from varstok_recipes.training.config import DECODER, TOKENS
from varstok_recipes.training.health import round_trips
from varstok_recipes.training.module import Exporter, Metrics, Samples, TrainingModule
from varstok_recipes.training.optimizers import Muon, learning_rate_share
from varstok_recipes.training.token_rate import RateLimits, keep_threshold, steer_threshold

# The tokenizer's tables, which are measured on the corpus before training.

MOST_UTTERANCES = 1000
"""The tables are means, which more speech would hardly change."""
FEWEST_FULL_BAND_FRAMES = 5000
"""About a minute, or some 70 frames for each point of the covariance."""


def measure_treble(treble: Treble, utterances: Sequence[Utterance], features: Cached) -> None:
    """Fit the treble's Gaussian. With too little full-band speech, it stays as it is."""
    full_band = [each for each in utterances if features.records[each.id]["known"] == SPECTRUM_POINTS]
    clips = [features.records[each.id]["features"].float() for each in from_every_speaker(full_band, MOST_UTTERANCES)]
    spectra = [spectrum_of(clip)[activity(clip)[:, 0] > 0.1] for clip in clips]
    if sum(map(len, spectra)) >= FEWEST_FULL_BAND_FRAMES:
        treble.measure(torch.cat(spectra))


def measure_phone_classes(codec: SourceFilterCodec, ids: Sequence[str], features: Cached, alignments: Cached) -> None:
    """Cluster the phone states by Ward's method. With too little aligned speech there are no classes or offsets."""
    classes = codec.phone_classes
    states, count = classes.members.shape
    aligned = [each for each in ids if each in alignments.records]
    totals, frames = torch.zeros(states, FEATURES), torch.zeros(states)
    for each in aligned[:: len(aligned) // MOST_UTTERANCES + 1]:
        whole, path = filled_features(codec.treble, features.records[each]), alignments.records[each]["states"].long()
        totals.index_add_(0, path, relative(whole, averages(whole)))
        frames += path.bincount(minlength=states)
    means = totals / frames.clamp(min=1)[:, None]
    sounds = (frames > 0) & (torch.arange(states) != SILENCE)
    if sounds.sum() > count:
        labels = cut_tree(ward(means[sounds, : PITCH.start].numpy()), count)[:, 0]
        classes.members[sounds] = functional.one_hot(torch.from_numpy(labels), count).float()
        classes.typical.copy_(means[:, ENVELOPE])


# Batches of short stretches of features, each with a sample of its voice.

UNKNOWN_STATE = -1
# These are tuned.
PROMPT_FRAMES = 260
REFERENCE_FRAMES = 130
OWN_REFERENCE_SHARE = 0.4
NEIGHBOURHOOD = 3
ALIGNED_WEIGHT = 4.0
"""Transcribed clips are drawn this much more often, since only they teach the recognizer."""


class ClipBatch(NamedTuple):
    features: Tensor
    """(batch, time, FEATURES)"""
    average: Tensor
    """(batch, 1, FEATURES), over the whole utterance."""
    context: Tensor
    """(batch, PROMPT_FRAMES, FEATURES), near the clip: where the voice's cepstral offsets are measured."""
    reference: Tensor
    """(batch, REFERENCE_FRAMES, FEATURES): the whole utterance, as in a round trip, or a prompt from one nearby."""
    states: Tensor
    """(batch, time) phone states, or UNKNOWN_STATE."""
    hinted: Tensor
    """(batch,): true where the encoder gets those states in place of the recognizer's guesses."""


class Clips:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        features: Cached,
        alignments: Cached,
        codec: SourceFilterCodec,
        settings: FeatureTrainingConfig,
    ) -> None:
        self._settings, self._filled = settings, partial(filled_features, deepcopy(codec.treble))
        self._records = [features.records[each.id] for each in utterances]
        self._states = [alignments.records.get(each.id, {}).get("states") for each in utterances]
        self._speakers = [each.speaker for each in utterances]
        lengths = np.array([len(each["features"]) for each in self._records])
        self.batches_per_epoch = float(lengths.sum() / (settings.batch_size * settings.clip_frames))
        aligned = [states is not None for states in self._states]
        self._chances = balanced_chances(utterances, lengths * np.where(aligned, ALIGNED_WEIGHT, 1))

    def __call__(self, step: int, rank: int, processes: int) -> ClipBatch:
        random = np.random.default_rng([self._settings.seed, step, rank])
        picks = random.choice(len(self._records), self._settings.batch_size, p=self._chances)
        return ClipBatch(*map(torch.stack, zip(*(self._clip(pick, random) for pick in picks), strict=True)))

    def _clip(self, index: int, random: np.random.Generator) -> ClipBatch:
        change = VoiceChange.draw(random)
        whole, states = change(self._filled(self._records[index])), self._states[index]
        average = averages(whole)
        start = random.integers(max(1, len(whole) - self._settings.clip_frames + 1))
        times = (torch.arange(self._settings.clip_frames) + int(start)) % len(whole)
        nearby = int(start + random.integers(-PROMPT_FRAMES, self._settings.clip_frames))
        first = max(0, min(nearby, len(whole) - PROMPT_FRAMES))
        reference = whole
        if random.random() > OWN_REFERENCE_SHARE:
            reference = change(self._prompt_near(index, random))
            # Speech from text is at its prompt's pitch, whatever the pitch of the clip that it learned from.
            reference[:, PITCH] += average[:, PITCH] - averages(reference)[:, PITCH]
        return ClipBatch(
            whole[times],
            average,
            whole[(torch.arange(PROMPT_FRAMES) + first) % len(whole)],
            reference[torch.linspace(0, len(reference) - 1, REFERENCE_FRAMES).long()],
            torch.full_like(times, UNKNOWN_STATE) if states is None else states[times].long(),
            torch.tensor(states is not None and random.random() < self._settings.hinted_share),
        )

    def _prompt_near(self, index: int, random: np.random.Generator) -> Tensor:
        """A stretch of a nearby clip of the same speaker, since neighbours mostly share a room and a microphone."""
        near = range(max(0, index - NEIGHBOURHOOD), min(len(self._records), index + NEIGHBOURHOOD + 1))
        others = [each for each in near if each != index and self._speakers[each] == self._speakers[index]]
        features = self._filled(self._records[random.choice(others or [index])])
        start = random.integers(max(1, len(features) - PROMPT_FRAMES))
        return features[start : start + PROMPT_FRAMES]


# The tokenizer's path from features to features, as training takes it.


class RoundTrip(NamedTuple):
    decoded: Decoded
    phones: Tensor
    """(batch, time, phone states): what the decoded speech should be heard as."""
    recognizer_states: Tensor
    """(batch, time, width): the recognizer's last states on the real speech, which say more than its guesses."""
    recognizer_loss: Tensor
    commitment: Tensor
    token_rate: Tensor


def round_trip(codec: SourceFilterCodec, batch: ClipBatch, threshold: Tensor) -> RoundTrip:
    """Recognize the phones, measure the cepstral offsets near each clip, and run the codec's `forward`."""
    inputs = relative(batch.features, batch.average)
    recognizer_states = codec.recognizer.body(inputs[..., :-1])
    heard = codec.recognizer.head(recognizer_states).float().log_softmax(dim=-1)
    guessed, known = heard.detach().exp(), batch.states != UNKNOWN_STATE
    aligned = functional.one_hot(batch.states.clamp(min=0), heard.shape[-1]).float()
    phones = torch.where(batch.hinted[:, None, None], aligned, guessed)
    with torch.no_grad():
        context = relative(batch.context, batch.average)
        offsets = codec.phone_classes.offsets(context, codec.recognizer(context).softmax(dim=-1))
    decoded, quantized = codec(inputs, phones, codec.voice_encoder(batch.reference), offsets, threshold)
    recognizer_loss = -((heard * aligned).sum(dim=-1) * known).sum() / known.sum().clamp(min=1)
    rate = quantized.counts.sum() / batch.states.numel() * codec.frame_rate
    return RoundTrip(
        decoded, (phones + guessed) / 2, recognizer_states.detach(), recognizer_loss, quantized.commitment, rate
    )


def perceptual_losses(codec: SourceFilterCodec, trip: RoundTrip, average: Tensor) -> dict[str, Tensor]:
    """The perceptual losses, from the recognizer's outputs and states. It is frozen here, and learns on real speech."""
    body, head = codec.recognizer.body, codec.recognizer.head
    fixed = {name: weight.detach() for name, weight in body.named_parameters()}
    recognizer_states = functional_call(body, fixed, relative(trip.decoded.features, average)[..., :-1])
    heard = functional.linear(recognizer_states, head.weight.detach(), head.bias.detach()).float().log_softmax(dim=-1)
    return {
        "phones": functional.kl_div(heard, trip.phones, reduction="none").sum(dim=-1).mean(),
        "perceptual": functional.l1_loss(recognizer_states.float(), trip.recognizer_states.float()),
    }


# How far decoded features are from the true ones.

# These are tuned.
PAUSE_WEIGHT = 0.25
VOICING_WEIGHT = 0.15
PERIODICITY_WEIGHT = 0.3
CLASS_WEIGHT = 0.03


def feature_losses(decoded: Decoded, features: Tensor) -> dict[str, Tensor]:
    """The errors of each kind of feature. Speech counts for more than pauses, and peaks for more than valleys."""
    envelope, voiced = features[..., ENVELOPE].clamp(min=ENVELOPE_FLOOR), voicing(features)
    weight = PAUSE_WEIGHT + (1 - PAUSE_WEIGHT) * activity(features)
    prominence = 0.5 + (envelope - envelope.amax(dim=-1, keepdim=True) + 3).sigmoid()
    error = decoded.envelope - envelope
    wrong_voicing = functional.binary_cross_entropy_with_logits(decoded.voicing_logit, voiced, reduction="none")
    return {
        "envelope": weighted_mean(error.abs(), weight * prominence),
        "change": weighted_mean(error.diff(dim=1).abs(), weight[:, 1:]),
        "pitch": weighted_mean((decoded.pitch - features[..., PITCH]).abs(), weight * (voiced + 0.03)),
        "periodicity": weighted_mean((decoded.periodicity - features[..., PERIODICITY]).abs(), weight * voiced),
        "voicing": weighted_mean(wrong_voicing, weight),
    }


def phone_class_loss(decoded: Decoded, shares: Tensor) -> Tensor:
    """The decoder's error in naming each frame's phone class, by which it chooses the cepstral offsets."""
    return functional.binary_cross_entropy_with_logits(decoded.class_logits, shares.float()) * shares.shape[-1]


def weighted_sum(losses: dict[str, Tensor], settings: FeatureTrainingConfig) -> Tensor:
    return (
        losses["envelope"]
        + settings.change_weight * losses["change"]
        + settings.pitch_weight * losses["pitch"]
        + PERIODICITY_WEIGHT * losses["periodicity"]
        + VOICING_WEIGHT * losses["voicing"]
        + CLASS_WEIGHT * losses["phone_classes"]
        + settings.phone_weight * losses["phones"]
        + settings.perceptual_weight * losses["perceptual"]
    )


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return (values * weights).mean() / (weights.mean() + 1e-6)


# The training step.

HELD_OUT_BATCHES = 4


class FeatureTraining(TrainingModule):
    settings: FeatureTrainingConfig
    threshold: Tensor

    def __init__(
        self,
        codec: SourceFilterCodec,
        clips: Clips,
        held_out: Clips,
        whole_clips: Sequence[Tensor],
        settings: FeatureTrainingConfig,
    ) -> None:
        super().__init__(settings, clips)
        self.codec = codec
        self._clips, self._held_out, self._whole_clips = clips, held_out, whole_clips
        # This stage always has a target, which a short `max_span` puts out of reach. That is only warned of.
        self._rate_limits = RateLimits(codec, target=None)
        self.register_buffer("threshold", torch.tensor(codec.config.clustering.threshold))

    def start(self, device: torch.device, precision: torch.dtype) -> None:
        super().start(device, precision)
        frames = self.processes * self.settings.batch_size * self.settings.clip_frames
        self.update_size = {"audio_seconds": frames / self.codec.frame_rate}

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
        if self.codec.quantizer.training and self.codec.quantizer.clustering.variable:
            steer_threshold(self.threshold, metrics["token_rate"], self.settings.token_rate, share)
        return {**metrics, "threshold": self.threshold, "codebook_use": self.codec.quantizer.usage}

    def held_out_metrics(self) -> Metrics:
        return self.mean_over(self._metrics, self._held_out, HELD_OUT_BATCHES)

    def samples(self) -> Samples:
        return round_trips(self.codec, self._whole_clips)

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


class DecoderTraining(FeatureTraining):
    """The same steps with all but the decoder frozen, so that token files and voices keep their meaning."""

    def __init__(
        self,
        codec: SourceFilterCodec,
        clips: Clips,
        held_out: Clips,
        whole_clips: Sequence[Tensor],
        settings: FeatureTrainingConfig,
    ) -> None:
        codec.requires_grad_(False).decoder.requires_grad_(True)
        own = settings.replace(learning_rate=settings.decoder.learning_rate)
        super().__init__(codec, clips, held_out, whole_clips, own)
        self.tokenizer = codec.identity

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        self.codec.quantizer.eval()
        return self

    def exporter(self) -> Exporter:
        return part_exporter(self.codec, DECODER)
