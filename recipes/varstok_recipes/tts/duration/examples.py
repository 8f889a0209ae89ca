"""Rows of one prompt and as many phrases of its speaker's other utterances as fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, cycle

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.tts.common.config import TtsTrainingConfig
from varstok_recipes.tts.common.phrases import Phrase, cut_phrases
from varstok_recipes.tts.common.sessions import sessions, split_copies
from varstok_recipes.tts.duration.losses import DurationBatch
from varstok_tts.models.duration.model import DurationModel
from varstok_tts.models.duration.predictor import GAP

UNIT_STEP = 128


@dataclass(frozen=True)
class _Choice:
    prompt: Tensor
    pace: float
    phrases: list[Phrase]


class DurationExamples:
    def __init__(
        self,
        utterances: Sequence[Utterance],
        tokens: Cached,
        model: DurationModel,
        frame_rate: float,
        settings: TtsTrainingConfig,
    ) -> None:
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
            raise VarstokError("no utterance could be aligned; check that the texts are English and match the audio")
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
