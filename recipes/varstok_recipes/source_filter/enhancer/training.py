"""Trains the enhancer."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path

import torch
from torch import Tensor

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.voice import ENVELOPE_FLOOR, activity, averages, relative
from varstok.codecs.source_filter.signal.layout import (
    ENVELOPE,
    ENVELOPE_POINTS,
    FEATURES,
    PERIODICITY,
    SPECTRUM_POINTS,
    spectrum_of,
)
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.balance import from_every_speaker
from varstok_recipes.data.cache import Cached, Caches
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.source_filter.autoencoder.losses import PAUSE_WEIGHT, weighted_mean
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.part_training import PartTraining
from varstok_recipes.source_filter.common.parts import ENHANCER
from varstok_recipes.source_filter.enhancer.degradation import degraded_features
from varstok_recipes.source_filter.enhancer.examples import EnhancerBatch, EnhancerExamples
from varstok_recipes.source_filter.enhancer.surroundings import Surroundings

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
