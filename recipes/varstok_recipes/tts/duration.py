"""Training the model with a duration predictor: its losses and its batches."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, cycle
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.phrases import Phrase, cut_phrases
from varstok_recipes.tts.tokens import sessions, split_copies
from varstok_tts.models.duration import GAP, DurationModel
from varstok_tts.models.folder import TtsParts

# The losses of the model with a duration predictor: the next token, and each phoneme's length.

LENGTH_WEIGHT = 2.0
"""It was tuned."""


class DurationBatch(NamedTuple):
    prompts: Tensor
    """(rows, prompt tokens)"""
    inputs: Tensor
    """(rows, time): the previous token, or the start."""
    targets: Tensor
    frames: Tensor
    """(rows, time): where each target starts, on one timeline of all the batch's phrases."""
    units: Tensor
    """(units, 3): all the phrases, with blank rows between them."""
    lengths: Tensor
    paces: Tensor
    """(units,): that of each unit's prompt."""

    def rows(self, chosen: slice | list[int]) -> "DurationBatch":
        by_row = ("prompts", "inputs", "targets", "frames")
        return self._replace(**{name: getattr(self, name)[chosen].contiguous() for name in by_row})

    def in_bucket(self, positions: int) -> "DurationBatch":
        """The batch itself, since its rows are already packed to one shape, and its units padded to a few."""
        return self


def duration_losses(model: DurationModel, batch: DurationBatch) -> dict[str, Tensor]:
    losses = _losses(model, batch)
    if not model.training:
        # How much the model listens to its prompt. Rows that swap within a speaker make this an underestimate.
        swapped = batch._replace(prompts=batch.prompts.roll(1, 0))
        losses["tokens_with_swapped_prompts"] = _losses(model, swapped)["tokens"]
    return losses


def _losses(model: DurationModel, batch: DurationBatch) -> dict[str, Tensor]:
    tables = model.tokens.tables()
    encoded = model.duration_predictor.encode(batch.units)
    speech = model.tokens.embed(batch.inputs, tables) + model.duration_predictor(encoded, batch.lengths, batch.frames)
    states = model.transformer(torch.cat([model.tokens.embed(batch.prompts, tables), speech], dim=1))
    tokens = model.tokens.cross_entropy(states[:, model.prompt_tokens :].flatten(0, 1), batch.targets.flatten(), tables)

    # The gamma deviance is least at the mean length, so speech keeps its pace; a squared error of logs would hurry it.
    log_lengths = model.duration_predictor.log_lengths(encoded, batch.paces)
    present = batch.lengths > 0
    log_ratio = (batch.lengths.clamp(min=1).log() - log_lengths) * present
    lengths = (log_ratio.exp() - log_ratio - 1).sum() / present.sum()
    return {"loss": tokens + LENGTH_WEIGHT * lengths, "tokens": tokens, "lengths": lengths}


# Rows of one prompt and as many phrases of its speaker's other utterances as fit.

UNIT_STEP = 128


@dataclass(frozen=True)
class _Choice:
    prompt: Tensor
    pace: float
    phrases: list[Phrase]


class DurationExamples:
    def __init__(
        self, parts: TtsParts, utterances: Sequence[Utterance], tokens: Cached, settings: TtsTrainingConfig
    ) -> None:
        model, frame_rate = parts.model, parts.codec.frame_rate
        assert isinstance(model, DurationModel)
        self._seed, self._start = settings.seed, model.eos
        self._rows = max(1, settings.batch_tokens // settings.row_tokens)
        self._time = settings.row_tokens - model.prompt_tokens
        if self._time < 16:
            raise VarstokError("a row has no room after the prompt; raise tts_training.row_tokens")
        random = np.random.default_rng(settings.seed)
        self._choices: list[_Choice] = []
        sizes, total = [], 0
        runs = sessions([each for each in utterances if each.id in tokens.records])
        copies = (zip(*(split_copies(tokens.records[each.id]) for each in run), strict=False) for run in runs)
        for records in chain.from_iterable(copies):
            phrases = [cut_phrases(record, model.codebook_size, frame_rate, self._time, random) for record in records]
            size = sum(len(phrase.ids) for each in phrases for phrase in each)
            prompts = [place for place, record in enumerate(records) if "prompt" in record and size]
            total += size
            for place in prompts:
                others = [phrase for each in phrases[:place] + phrases[place + 1 :] for phrase in each]
                prompt, pace = model.fit_prompt(records[place]["prompt"]), float(records[place]["pace"])
                self._choices.append(_Choice(prompt, pace, others or phrases[place]))
                sizes.append(size / len(prompts))
        if not sizes:
            raise VarstokError("no utterance could be aligned; check --language, and that the texts match the audio")
        self._chances = np.array(sizes) / sum(sizes)
        self.batches_per_epoch = self.full_batches = total / (self._rows * self._time)

    def __call__(self, step: int) -> DurationBatch:
        random = np.random.default_rng([self._seed, step, 0])
        choices = [self._choices[each] for each in random.choice(len(self._choices), self._rows, p=self._chances)]
        tokens, units, frame = [], [], 0
        for row, choice in enumerate(choices):
            room = self._time
            for phrase in cycle(choice.phrases[index] for index in random.permutation(len(choice.phrases))):
                previous = np.append(self._start, phrase.ids[:-1])
                tokens.append(np.stack([previous, phrase.ids, phrase.starts + frame])[:, :room])
                described = np.column_stack([phrase.units, phrase.lengths, np.full_like(phrase.lengths, row)])
                units.append(np.pad(described, [(0, GAP), (0, 0)]))
                frame += phrase.lengths.sum()
                if (room := room - len(phrase.ids)) <= 0:
                    break
        inputs, targets, frames = torch.from_numpy(np.concatenate(tokens, axis=1)).view(3, self._rows, -1)
        table = torch.from_numpy(np.concatenate(units))
        table = functional.pad(table, (0, 0, 0, -len(table) % UNIT_STEP))
        prompts = torch.stack([choice.prompt for choice in choices])
        paces = torch.tensor([choice.pace for choice in choices])[table[:, 4]]
        return DurationBatch(prompts, inputs, targets, frames, table[:, :3], table[:, 3].contiguous(), paces)
