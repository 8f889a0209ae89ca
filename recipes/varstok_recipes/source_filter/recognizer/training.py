"""Trains the recognizer, half on the first forced alignment and half on its own, which mends the first's mistakes."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.errors import VarstokError
from varstok_recipes.alignment.forced_alignment import PAUSE_COST, align
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.part_training import PartTraining
from varstok_recipes.source_filter.common.parts import RECOGNIZER
from varstok_recipes.source_filter.recognizer.examples import RecognizerBatch, RecognizerExamples

LENGTH_STEP = 256
"""Few distinct shapes keep the kernels' caches warm."""


class RecognizerTraining(PartTraining):
    part = RECOGNIZER

    def __init__(
        self,
        codec: SourceFilterCodec,
        utterances: Sequence[Utterance],
        caches: tuple[Cached, Cached, Cached],
        settings: FeatureTrainingConfig,
    ) -> None:
        """`caches` are the features, units and alignments."""
        assert codec.full_band
        aligned = [[each for each in part if each.id in caches[2].records] for part in split_held_out(utterances)]
        examples = [
            RecognizerExamples(part or aligned[0] + aligned[1], caches, deepcopy(codec.full_band.treble), settings)
            for part in aligned
        ]
        super().__init__(codec, examples[0], examples[1], settings)
        self.recognizer, self.learning_rate = codec.recognizer, settings.recognizer.learning_rate

    def describe_update(self) -> str:
        return f"{self.settings.recognizer.batch_frames * self.processes:,} frames"

    def metrics(self, batch: RecognizerBatch) -> dict[str, Tensor]:
        frames = len(batch.heard)
        padded = functional.pad(batch.heard, (0, 0, 0, -frames % LENGTH_STEP))
        heard = self.recognizer(padded[None])[0, :frames].log_softmax(dim=-1)
        lengths = batch.lengths.tolist()
        clips = zip(heard.detach().cpu().split(lengths), batch.sounds, batch.states.cpu().split(lengths), strict=True)
        own = torch.cat([_realigned(*clip) for clip in clips]).to(batch.states)
        losses = {"first": functional.nll_loss(heard, batch.states), "own": functional.nll_loss(heard, own)}
        wrong_phone = (heard.argmax(dim=-1) + 1) // 2 != (own + 1) // 2
        return losses | {"loss": (losses["first"] + losses["own"]) / 2, "wrong_phones": wrong_phone.float().mean()}


def _realigned(scores: Tensor, sounds: Tensor, first: Tensor) -> Tensor:
    try:
        return align(scores, sounds.cpu(), PAUSE_COST).states
    except VarstokError:  # sped up, the clip is too short for its text
        return first
