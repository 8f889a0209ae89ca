"""Training the paper's TTS model: its rows, its loss and its batches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches
from varstok_recipes.training.placement import find_placement
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.tokens import corpus_tokens, sessions
from varstok_recipes.tts.training import Batch
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.valle import PlainLayout, Valle

# What one sequence holds: a stretch of speech with its text, perhaps after a prompt by the same speaker.


@dataclass(frozen=True, slots=True)
class Speech:
    """Tokens, with their text as a layout spells it."""

    text: np.ndarray
    ids: np.ndarray


@dataclass(frozen=True, slots=True)
class Row:
    prompt: Speech
    speech: Speech

    def sequence(self, layout: PlainLayout) -> np.ndarray:
        return layout.arrange(self.prompt.text, self.speech.text, self.prompt.ids, self.speech.ids)

    def size(self) -> int:
        """The positions of its sequence, but for the few special IDs that the layout adds to every row."""
        return len(self.prompt.text) + len(self.prompt.ids) + len(self.speech.text) + len(self.speech.ids)


def no_prompt(layout: PlainLayout) -> Speech:
    nothing = np.zeros(0, np.int32)
    return Speech(layout.spell(nothing.reshape(0, 3)).ids, nothing)


def whole_rows(utterances: Sequence[Utterance], tokens: Cached, layout: PlainLayout) -> Iterator[Row]:
    """A row for each record of `units` and `ids`. As in VALL-E, an utterance's own start serves as its prompt."""
    alone = no_prompt(layout)
    for session in sessions(utterances):
        for record in (tokens.records[each.id] for each in session):
            yield Row(alone, Speech(layout.spell(record["units"].numpy()).ids, record["ids"].numpy()))


# The paper's TTS loss: the next token's cross-entropy.
#
# Positions with nothing to learn are masked, and not cut out, so that no shape depends on the data.

IGNORED = -100
LENGTH_STEP = 16
"""Few distinct shapes keep the kernels' caches warm, and let utterances of nearly one length trade places."""
BUCKET_STEP = 32
"""Each multiple of this length has its CUDA graph."""
ALIGNED_COLUMNS = 64
"""A GPU's quick kernels need a multiple of 8 logits, and K·S_max + 1 is none."""


class ValleBatch(NamedTuple):
    """Sequences of IDs. Each part is (rows, time)."""

    inputs: Tensor
    targets: Tensor
    """The next ID, or IGNORED where that is text or padding."""

    def rows(self, chosen: slice | list[int]) -> "ValleBatch":
        return ValleBatch(*(part[chosen] for part in self))

    def in_bucket(self, positions: int) -> "ValleBatch":
        return ValleBatch(*padded_to_bucket(positions, *self))


def padded_to_bucket(positions: int, inputs: Tensor, *labels: Tensor) -> list[Tensor]:
    """A batch's parts, in the one shape that holds every batch of like length and up to `positions`."""
    rows, time = inputs.shape
    longer = time + -time % BUCKET_STEP
    padding = (0, longer - time, 0, max(0, positions // (longer - BUCKET_STEP + LENGTH_STEP) - rows))
    return [
        functional.pad(inputs, padding, value=0),
        *(functional.pad(part, padding, value=IGNORED) for part in labels),
    ]


def valle_losses(model: Valle, batch: ValleBatch) -> dict[str, Tensor]:
    """The cross-entropy of each next speech token and of EOS."""
    states, targets = to_predict(model(batch.inputs), batch.targets)
    metrics = token_metrics(states, model.head.weight, targets)
    return metrics | {"loss": metrics["tokens"]}


def to_predict(states: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """A batch's states and targets, with all its rows end to end."""
    states, targets = states.flatten(0, 1), targets.flatten()
    if states.is_cpu:  # here a new shape costs nothing, and the logits of text cost much
        return states[targets != IGNORED], targets[targets != IGNORED]
    return states, targets


def token_metrics(states: Tensor, head: Tensor, targets: Tensor) -> dict[str, Tensor]:
    """The cross-entropy and the accuracy of the logits `states @ head.T`."""
    spare = -len(head) % ALIGNED_COLUMNS
    never = functional.pad(head.new_zeros(len(head)), (0, spare), value=-torch.inf)
    logits = functional.linear(states, functional.pad(head, (0, 0, 0, spare)), never)
    return {"tokens": cross_entropy(logits, targets), "accuracy": masked_mean(logits.argmax(dim=1) == targets, targets)}


def cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """The mean over the targets that are not IGNORED, or 0 for a micro-batch of padding alone."""
    total = functional.cross_entropy(logits.flatten(0, -2), targets.flatten(), ignore_index=IGNORED, reduction="none")
    return masked_mean(total, targets.flatten())


def masked_mean(values: Tensor, targets: Tensor) -> Tensor:
    known = targets != IGNORED
    return (values * known).sum() / known.sum().clamp(min=1)


# Rows as text, then speech, then EOS, in batches of like length.

FIRST_SHORT_SHARE = 0.1
SWAPPED_SPAN = 3
"""Both were tuned."""


class ValleExamples:
    """The batch of each step. A row that is too long loses its prompt, or is left out."""

    def __init__(self, rows: Iterable[Row], layout: PlainLayout, settings: TtsTrainingConfig) -> None:
        self._layout, self._settings = layout, settings
        self._rows, lengths, alone = [], [], no_prompt(layout)
        self._special_ids = len(Row(alone, alone).sequence(layout)) - Row(alone, alone).size()
        for row in rows:
            for version in (row, Row(alone, row.speech)):
                if (length := version.size() + self._special_ids) <= settings.row_tokens:
                    self._rows.append(version)
                    lengths.append(-(-length // LENGTH_STEP) * LENGTH_STEP)
                    break
        if not lengths:
            raise VarstokError(
                "no utterance fits a row; cut the audio into sentences, or raise tts_training.row_tokens"
            )
        self._lengths = np.array(lengths)
        self._starts = [0]
        for place, length in enumerate(sorted(lengths)):
            if place and (place + 1 - self._starts[-1]) * length > settings.batch_tokens:
                self._starts.append(place)
        self.batches_per_epoch: float = len(self._starts)
        self.full_batches = sum(lengths) / settings.batch_tokens
        self._shuffle(0)

    def __call__(self, step: int) -> Batch:
        epoch, number = divmod(step, len(self._starts))
        if self._epoch != epoch:
            self._shuffle(epoch)
        random, index = np.random.default_rng([self._settings.seed, step, 1]), self._order[number]
        if step < self._settings.short_first_steps:
            share = np.interp(step, [0, self._settings.short_first_steps], [FIRST_SHORT_SHARE, 1])
            index = int(random.random() * share * len(self._starts))
        members, eos = self._batches[index], self._layout.eos
        rows = [self._rows[member] for member in members]
        inputs = np.full((len(rows), self._lengths[members].max()), eos, np.int64)
        targets = np.full_like(inputs, IGNORED)
        for number, row in enumerate(rows):
            sequence = row.sequence(self._layout)
            following = np.append(sequence[1:], eos)
            inputs[number, : len(sequence)] = self._with_swaps(sequence, random)
            targets[number, : len(sequence)] = np.where(following > eos, IGNORED, following)
        return self._batch(rows, torch.from_numpy(inputs), torch.from_numpy(targets))

    def _batch(self, rows: list[Row], inputs: Tensor, targets: Tensor) -> Batch:
        return ValleBatch(inputs, targets)

    def _with_swaps(self, sequence: np.ndarray, random: np.random.Generator) -> np.ndarray:
        speech = np.flatnonzero(sequence < self._layout.eos)
        if len(speech) <= SWAPPED_SPAN:
            return sequence
        spans = random.binomial(len(speech), self._settings.swapped_share / SWAPPED_SPAN)
        here, there = speech[random.integers(len(speech) - SWAPPED_SPAN, size=(2, spans, 1)) + np.arange(SWAPPED_SPAN)]
        swapped = sequence.copy()
        swapped[here] = sequence[there]
        return swapped

    def _shuffle(self, epoch: int) -> None:
        """The batches run from short to long, and are taken in another order."""
        random = np.random.default_rng([self._settings.seed, epoch])
        self._batches = np.split(np.lexsort([random.random(len(self._lengths)), self._lengths]), self._starts[1:])
        self._epoch, self._order = epoch, random.permutation(len(self._batches))


def whole_tokens(
    parts: TtsParts, utterances: Sequence[Utterance], units: Cached, settings: TtsTrainingConfig, caches: Caches
) -> Cached:
    """The paper's data: whole utterances, as the tokenizer gives them. Each record holds `ids` and `units`."""
    assert isinstance(parts.model, Valle)
    transcribed = [each for each in utterances if each.id in units.records]
    tokens = corpus_tokens(caches, transcribed, parts.codec, find_placement(settings).own_devices)
    layout, most = parts.model.layout, settings.row_tokens
    for utterance in (each for each in transcribed if each.id in tokens.records):
        record = tokens.records[utterance.id] = tokens.records[utterance.id] | units.records[utterance.id]
        speech = Speech(layout.spell(record["units"].numpy()).ids, record["ids"].numpy())
        if len(Row(no_prompt(layout), speech).sequence(layout)) > most:
            del tokens.records[utterance.id]
            tokens.skipped.append((str(utterance.audio), f"it takes over {most} positions"))
    return tokens


def valle_examples(
    parts: TtsParts, utterances: Sequence[Utterance], tokens: Cached, settings: TtsTrainingConfig
) -> ValleExamples:
    assert isinstance(parts.model, Valle)
    return ValleExamples(whole_rows(utterances, tokens, parts.model.layout), parts.model.layout, settings)
