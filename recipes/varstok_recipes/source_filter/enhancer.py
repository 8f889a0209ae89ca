"""Trains the enhancer."""

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from varstok.audio.reading import resample
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.enhancer import describe_scene
from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, activity, averages, relative
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level, known_points, speech_level
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    ENVELOPE_POINTS,
    FEATURES,
    HOP,
    PERIODICITY,
    SAMPLE_RATE,
    SPECTRUM_POINTS,
    point_hertz,
    spectrum_of,
    with_spectrum,
)
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records, fingerprint
from varstok_recipes.preparation.index import without_text
from varstok_recipes.preparation.selection import from_every_speaker, log_uniform, random_for, split_held_out
from varstok_recipes.preparation.speech import read_speech
from varstok_recipes.source_filter.autoencoder import PAUSE_WEIGHT, weighted_mean
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.features import VoiceChange
from varstok_recipes.source_filter.parts import ENHANCER, PartTraining
from varstok_recipes.source_filter.surroundings import Surroundings

# The features of a copy of the corpus with noise, reverberation, clipping and narrow bands.

FRAMES = 300
# How often each degradation is drawn. The shares are tuned.
ROOM_SHARE, NOISE_SHARE, BABBLE_SHARE, CLIPPED_SHARE = 0.6, 0.45, 0.12, 0.04
NOISE_DECIBELS = (4, 24)
BABBLERS = 4
TELEPHONE_SHARE = 0.08
RATES = {24_000: 0.56, 16_000: 0.38, 11_025: 0.02, 8_000: 0.04}


def degraded_features(caches: Caches, utterances: Sequence[Utterance], surroundings: Surroundings) -> Cached:
    """Each record holds the `features` of a stretch from frame `start`, and its `known` points.

    Adding `shift` brings the clean clip's spectrum to the level at which that stretch alone would be analysed.
    """
    method, clips = fingerprint("degraded 2", surroundings.names), without_text(utterances)
    return cached_records(caches, "degraded", method, clips, partial(_degrade, clips, surroundings))


def _degrade(utterances: Sequence[Utterance], surroundings: Surroundings, utterance: Utterance) -> Record:
    random = random_for(utterance.id)
    whole = read_speech(utterance, SAMPLE_RATE)
    start = int(random.integers(max(1, len(whole) // HOP - FRAMES)))
    clean = whole[start * HOP :][: FRAMES * HOP]
    shift = np.log(speech_level(whole) / speech_level(clean))
    if shift > 1:
        raise VarstokError("the stretch drawn from it is a pause")
    if random.random() < BABBLE_SHARE:
        others = (read_speech(utterances[each], SAMPLE_RATE) for each in random.choice(len(utterances), BABBLERS))
        noise = sum(np.resize(np.roll(each / each.std(), random.integers(len(each))), len(clean)) for each in others)
    else:
        noise = surroundings.noise(len(clean), random)
    sound = _recorded(clean.numpy(), np.asarray(noise), surroundings, random)
    features = analyse_at_speech_level(_transmitted(sound, random))[: len(clean) // HOP]
    facts = {"known": known_points(features), "start": start, "shift": shift}
    return {"features": features.half(), **{name: torch.tensor(value) for name, value in facts.items()}}


def _recorded(
    speech: np.ndarray, noise: np.ndarray, surroundings: Surroundings, random: np.random.Generator
) -> np.ndarray:
    echoes = random.random() < ROOM_SHARE
    if echoes:
        speech = signal.fftconvolve(speech, surroundings.room(random))[: len(speech)]
    if random.random() < (NOISE_SHARE if echoes else 0.85):
        speech = speech + noise * speech.std() / (noise.std() + 1e-9) * 10 ** (-random.uniform(*NOISE_DECIBELS) / 20)
    if random.random() < CLIPPED_SHARE:
        speech = speech.clip(*np.abs(speech).max() * random.uniform(0.15, 0.6) * np.array([-1, 1]))
    return speech


def _transmitted(sound: np.ndarray, random: np.random.Generator) -> torch.Tensor:
    rate = int(random.choice(list(RATES), p=list(RATES.values())))
    if random.random() < TELEPHONE_SHARE:
        band = [random.uniform(200, 350), random.uniform(3200, 3700)]
        sections = signal.butter(random.integers(2, 9), band, "band", fs=SAMPLE_RATE, output="sos")
        sound, rate = signal.sosfilt(sections, sound), 8_000
    return resample(resample(torch.from_numpy(sound).float(), SAMPLE_RATE, rate), rate, SAMPLE_RATE)


# The frequency responses of poor microphones, applied to features.

HERTZ = np.array([max(40, point_hertz(point)) for point in range(SPECTRUM_POINTS)])
HIGH_PASS_HERTZ = (80, 500)
RESONANCE_HERTZ = (300, 9_000)
RESONANCES = 3
RESONANCE_NEPERS, TILT_NEPERS = 0.45, 0.12
"""The deviations of a resonance's height, and of the slope for each octave."""


def microphone_response(random: np.random.Generator) -> Tensor:
    """(SPECTRUM_POINTS,) log gains: a small capsule's loss of bass, a tilt, and its casing's peaks and dips."""
    corner, order = log_uniform(random, *HIGH_PASS_HERTZ), random.integers(1, 4)
    gains = -np.log1p((corner / HERTZ) ** (2 * order)) / 2 + random.normal(0, TILT_NEPERS) * np.log2(HERTZ / 1_000)
    for centre in log_uniform(random, *RESONANCE_HERTZ, size=RESONANCES):
        octaves = np.log2(HERTZ / centre) / random.uniform(0.15, 0.7)
        gains += random.normal(0, RESONANCE_NEPERS) / (1 + octaves**2)
    return torch.from_numpy(gains).float()


def through_microphone(features: Tensor, response: Tensor) -> Tensor:
    """(time, size) features with the response added, at their former level, to which analysis scales any sound."""
    spectrum = spectrum_of(features)
    power = (2 * spectrum).exp().mean(dim=0) * torch.from_numpy(np.gradient(HERTZ)).float()
    return with_spectrum(features, spectrum + response - ((power @ (2 * response).exp()) / power.sum()).log() / 2)


# Batches of the features of degraded speech, each with its clean original.

CLEAN_SHARE = 0.25
"""This share of the inputs is clean already, so that the enhancer learns to leave such speech alone."""


class EnhancerBatch(NamedTuple):
    heard: Tensor
    """(batch, time, size)"""
    scene: Tensor
    clean: Tensor
    untouched: Tensor
    """(batch,): true where `heard` is clean already."""


class EnhancerExamples:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        features: Cached,
        degraded: Cached,
        treble: Treble,
        settings: FeatureTrainingConfig,
    ) -> None:
        self._pairs = [(features.records[each.id], degraded.records.get(each.id)) for each in utterances]
        self._treble, self._settings = treble, settings
        self.batches_per_epoch = len(utterances) / settings.enhancer.batch_size

    def __call__(self, step: int, rank: int, processes: int) -> EnhancerBatch:
        random = np.random.default_rng([self._settings.seed, step, rank])
        examples = (self._example(random) for _ in range(self._settings.enhancer.batch_size))
        return EnhancerBatch(*map(torch.stack, zip(*examples, strict=True)))

    def _example(self, random: np.random.Generator) -> EnhancerBatch:
        original, degraded = self._pairs[random.integers(len(self._pairs))]
        change, known = VoiceChange.draw(random), int(original["known"])
        start = int(degraded["start"]) if degraded else 0
        heard = clean = self._treble.fill(original["features"][start : start + FRAMES].float(), known)
        if degraded and random.random() > CLEAN_SHARE:
            heard, known = degraded["features"].float(), int(degraded["known"])
            if random.random() < self._settings.enhancer.microphone_share:
                heard = through_microphone(heard, microphone_response(random))
            heard = self._treble.fill(heard, known)
            clean = with_spectrum(clean, spectrum_of(clean) + float(degraded["shift"]))
        untouched, heard, clean = torch.tensor(heard is clean), change(heard), change(clean)
        frames = self._settings.clip_frames
        times = (torch.arange(frames) + int(random.integers(max(1, len(heard) - frames)))) % len(heard)
        return EnhancerBatch(heard[times], describe_scene(heard, known), clean[times], untouched)


# The training step.

TREBLE_WEIGHT = 0.5
PHONE_BLUR = 4
"""The squared distance within which a frame is shared among phone states."""
SUMMARY_WEIGHT = 3
"""The weight of the voice encoder's summary. Held to each frame alone, an enhancer blurs what tells speakers apart."""


class EnhancerTraining(PartTraining):
    part = ENHANCER

    def __init__(
        self,
        codec: SourceFilterCodec,
        utterances: Sequence[Utterance],
        features: Cached,
        caches: Caches,
        settings: FeatureTrainingConfig,
    ) -> None:
        assert codec.full_band
        parts = [from_every_speaker(part, settings.enhancer.clips) for part in split_held_out(utterances)]
        folder = settings.enhancer.surroundings
        degraded = degraded_features(caches, parts[0] + parts[1], Surroundings(Path(folder) if folder else None))
        examples = [EnhancerExamples(part, features, degraded, codec.full_band.treble, settings) for part in parts]
        super().__init__(codec, examples[0], examples[1], settings)
        self.enhancer, self.learning_rate = codec.full_band.enhancer, settings.enhancer.learning_rate
        # In a tuple, they are no part of the stage.
        self._fixed = (deepcopy(codec.voice_encoder).requires_grad_(False), deepcopy(codec.phone_classes))

    def describe_update(self) -> str:
        return f"{self.settings.enhancer.batch_size * self.processes:,} clips"

    def metrics(self, batch: EnhancerBatch) -> dict[str, Tensor]:
        enhanced, active = self.enhancer(batch.heard, batch.scene), activity(batch.clean)
        clean = spectrum_of(batch.clean)
        # Below the floor nothing is heard, so any level there is right.
        error = (
            torch.where(clean < ENVELOPE_FLOOR, spectrum_of(enhanced).clamp(min=clean), spectrum_of(enhanced)) - clean
        )
        bands = torch.where(torch.arange(SPECTRUM_POINTS, device=self.device) < ENVELOPE_POINTS, 1, TREBLE_WEIGHT)
        weight = PAUSE_WEIGHT + (1 - PAUSE_WEIGHT) * active
        voice_error = (error * active).sum(dim=1) / (active.sum(dim=1) + 1)
        voice_encoder = self._fixed[0].to(self.device)
        summaries = [voice_encoder(each[..., :FEATURES])[:, ENVELOPE_POINTS + 1 :] for each in (enhanced, batch.clean)]
        losses = {
            "summary": SUMMARY_WEIGHT * (summaries[0] - summaries[1]).abs().mean(),
            "embedding": self.settings.enhancer.embedding_weight * self.embedding_error(enhanced, batch.clean),
            "spectrum": weighted_mean(error.abs() * bands, weight),
            "change": weighted_mean(error.diff(dim=1).abs() * bands, weight[:, 1:]) / 2,
            "voice": (voice_error.abs() * bands).mean() / 2,
            "periodicity": weighted_mean((enhanced - batch.clean)[..., PERIODICITY].abs(), weight),
        }
        return losses | {
            "loss": torch.stack(list(losses.values())).sum(),
            "input_error": weighted_mean((spectrum_of(batch.heard) - clean).abs() * bands, weight),
            "harm_to_clean": weighted_mean(error.abs(), weight * batch.untouched[:, None, None]),
        }

    def embedding_error(self, enhanced: Tensor, clean: Tensor) -> Tensor:
        """The error in the mean envelope and in the cepstral offsets, each as the encoder would measure it.

        A frame counts as the phone state with the nearest typical envelope, since the recognizer may be untrained.
        """
        classes = self._fixed[1].to(self.device)
        both = torch.stack([enhanced, clean])[..., :FEATURES]
        means = averages(both)
        made, true = relative(both, means)
        phones = (-torch.cdist(true[..., ENVELOPE], classes.typical[None]).square() / PHONE_BLUR).softmax(dim=-1)
        offsets = classes.offsets(made, phones) - classes.offsets(true, phones)
        return (means[0] - means[1])[..., ENVELOPE].abs().mean() / 2 + offsets.abs().mean()
