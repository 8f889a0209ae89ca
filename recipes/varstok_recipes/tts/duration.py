"""Training the model with a duration predictor: its losses and its batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, cycle
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.preparation.tables import Arrays, Table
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
_PHRASE = ("units", "lengths", "ids", "starts")


@dataclass(frozen=True)
class _Choice:
    prompt: Tensor
    pace: float
    phrases: list[Phrase]


def duration_rows(
    parts: TtsParts, utterances: Sequence[Utterance], tokens: Cached, settings: TtsTrainingConfig
) -> Iterator[Arrays]:
    """For each copy of each session: its phrases end to end with the clip that each is of, and its prompts."""
    model, frame_rate = parts.model, parts.codec.frame_rate
    assert isinstance(model, DurationModel)
    random, time = np.random.default_rng(settings.seed), _speech_time(model, settings)
    copies = (
        zip(*(split_copies(tokens.records[each.id]) for each in run), strict=False) for run in sessions(utterances)
    )
    for records in chain.from_iterable(copies):
        by_clip = [cut_phrases(record, model.codebook_size, frame_rate, time, random) for record in records]
        prompting = [place for place, record in enumerate(records) if "prompt" in record]
        if (phrases := [phrase for each in by_clip for phrase in each]) and prompting:
            yield {
                **{name: np.concatenate([getattr(each, name).ravel() for each in phrases]) for name in _PHRASE},
                "token_ends": np.cumsum([len(each.ids) for each in phrases]),
                "unit_ends": np.cumsum([len(each.lengths) for each in phrases]),
                "clips": np.repeat(np.arange(len(records)), [len(each) for each in by_clip]),
                "prompting": np.array(prompting),
                "prompts": np.concatenate([model.fit_prompt(records[place]["prompt"]) for place in prompting]),
                "paces": np.array([float(records[place]["pace"]) for place in prompting]),
            }


def _speech_time(model: DurationModel, settings: TtsTrainingConfig) -> int:
    if (time := settings.row_tokens - model.prompt_tokens) < 16:
        raise VarstokError("a row has no room after the prompt; raise tts_training.row_tokens")
    return time


class DurationExamples:
    """A prompt is drawn as often as its session has tokens."""

    def __init__(self, model: DurationModel, sessions: Table, settings: TtsTrainingConfig) -> None:
        if not len(sessions):
            raise VarstokError("no utterance could be aligned; check --language, and that the texts match the audio")
        self._sessions, self._seed, self._start = sessions, settings.seed, model.eos
        self._rows, self._time = max(1, settings.batch_tokens // settings.row_tokens), _speech_time(model, settings)
        self._ends = sessions.lengths("ids").cumsum(dtype=np.int64)
        self.batches_per_epoch = self.full_batches = float(self._ends[-1]) / (self._rows * self._time)

    def _choice(self, share: float) -> _Choice:
        """The prompt that lies at this share of all tokens, with the phrases of its session's other clips."""
        token = int(share * self._ends[-1])
        session = self._sessions.arrays(number := int(self._ends.searchsorted(token, "right")))
        prompts, size = session["prompts"].reshape(len(session["paces"]), -1), len(session["ids"])
        prompt = (token - self._ends[number] + size) * len(prompts) // size
        units, lengths, ids, starts = (session[name].astype(np.int64) for name in _PHRASE)
        by_unit = (np.split(each, session["unit_ends"][:-1]) for each in (units.reshape(-1, 3), lengths))
        by_token = (np.split(each, session["token_ends"][:-1]) for each in (ids, starts))
        phrases = list(map(Phrase, *by_unit, *by_token))
        others = list(compress(phrases, session["clips"] != session["prompting"][prompt]))
        return _Choice(torch.tensor(prompts[prompt]).long(), float(session["paces"][prompt]), others or phrases)

    def __call__(self, step: int) -> DurationBatch:
        random = np.random.default_rng([self._seed, step, 0])
        choices = [self._choice(share) for share in random.random(self._rows)]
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
