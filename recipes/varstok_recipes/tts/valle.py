"""Training the paper's TTS model: its rows, its loss and its batches."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, having
from varstok_recipes.preparation.tables import Arrays, Table
from varstok_recipes.training.placement import find_placement
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.tokens import corpus_tokens, sessions
from varstok_recipes.tts.training import Batch
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.valle import PlainLayout, Valle

# What one sequence holds: a stretch of speech with its text, perhaps after a prompt by the same speaker.


NOTHING = np.zeros(0, np.int32)


class Speech(NamedTuple):
    """Tokens, with their text as a layout spells it."""

    text: np.ndarray
    ids: np.ndarray
    places: np.ndarray = NOTHING
    """Where there is an alignment: for each token, the place in `text` of the phoneme that it is part of."""


class Row(NamedTuple):
    prompt: Speech
    speech: Speech

    @classmethod
    def of(cls, arrays: Arrays) -> "Row":
        return cls(*(Speech(*(arrays[f"{part}.{name}"] for name in Speech._fields)) for part in cls._fields))

    def arrays(self) -> Arrays:
        """The row as a table holds it."""
        parts = self._asdict().items()
        return {f"{part}.{name}": array for part, speech in parts for name, array in speech._asdict().items()}

    def sequence(self, layout: PlainLayout) -> np.ndarray:
        return layout.arrange(self.prompt.text, self.speech.text, self.prompt.ids, self.speech.ids)

    def size(self) -> int:
        """The positions of its sequence, but for the few special IDs that the layout adds to every row."""
        return len(self.prompt.text) + len(self.prompt.ids) + len(self.speech.text) + len(self.speech.ids)


def no_prompt(layout: PlainLayout) -> Speech:
    return Speech(layout.spell(NOTHING.reshape(0, 3)).ids, NOTHING)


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

    def __init__(self, rows: Table | Iterable[Row], layout: PlainLayout, settings: TtsTrainingConfig) -> None:
        self._table = table = rows if isinstance(rows, Table) else Table.of(map(Row.arrays, rows))
        self._layout, self._settings, self._alone = layout, settings, no_prompt(layout)
        empty = Row(self._alone, self._alone)
        self._special_ids = len(empty.sequence(layout)) - empty.size()
        own = table.lengths("speech.text") + table.lengths("speech.ids") + self._special_ids
        whole = own + table.lengths("prompt.text") + table.lengths("prompt.ids")
        self._keeps_prompt = whole <= settings.row_tokens
        lengths = np.where(self._keeps_prompt, whole, own + len(self._alone.text))
        self._fitting = np.flatnonzero(lengths <= settings.row_tokens).astype(np.int32)
        if not len(self._fitting):
            raise VarstokError(
                "no utterance fits a row; cut the audio into sentences, or raise tts_training.row_tokens"
            )
        self._lengths = -(-lengths[self._fitting] // LENGTH_STEP) * LENGTH_STEP
        self._edges = _batch_edges(self._lengths, settings.batch_tokens)
        self.batches_per_epoch: float = len(self._edges) - 1
        self.full_batches = float(self._lengths.sum(dtype=np.int64)) / settings.batch_tokens
        self._epoch: int | None = None

    def __call__(self, step: int) -> Batch:
        epoch, number = divmod(step, batches := len(self._edges) - 1)
        if self._epoch != epoch:
            self._shuffle(epoch)
        random, index = np.random.default_rng([self._settings.seed, step, 1]), self._order[number]
        if step < self._settings.short_first_steps:
            share = np.interp(step, [0, self._settings.short_first_steps], [FIRST_SHORT_SHARE, 1])
            index = int(random.random() * share * batches)
        members, eos = self._by_length[self._edges[index] : self._edges[index + 1]], self._layout.eos
        rows = [self._row(member) for member in self._fitting[members]]
        inputs = np.full((len(rows), self._lengths[members].max()), eos, np.int64)
        targets = np.full_like(inputs, IGNORED)
        for number, row in enumerate(rows):
            sequence = row.sequence(self._layout)
            following = np.append(sequence[1:], eos)
            inputs[number, : len(sequence)] = self._with_swaps(sequence, random)
            targets[number, : len(sequence)] = np.where(following > eos, IGNORED, following)
        return self._batch(rows, torch.from_numpy(inputs), torch.from_numpy(targets))

    def _row(self, number: int) -> Row:
        row = Row.of(self._table.arrays(number))
        return row if self._keeps_prompt[number] else Row(self._alone, row.speech)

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
        self._by_length = np.lexsort([random.random(len(self._lengths)), self._lengths]).astype(np.int32)
        self._epoch, self._order = epoch, random.permutation(len(self._edges) - 1)


def _batch_edges(lengths: np.ndarray, positions: int) -> np.ndarray:
    """Where the rows, sorted by length, are cut into batches that hold at most `positions` with their padding."""
    starts, end = [0], 0
    for length, count in zip(*(each.tolist() for each in np.unique(lengths, return_counts=True)), strict=True):
        rows = max(1, positions // length)
        starts += range(max(end, starts[-1] + rows), end := end + count, rows)
    return np.array([*starts, end])


@dataclass(eq=False)
class _Joined(Mapping[str, Record]):
    """Two caches' records as one, for the ids of the first that are not `left_out`."""

    first: Mapping[str, Record]
    second: Mapping[str, Record]
    left_out: Set[str]

    def __getitem__(self, name: str) -> Record:
        if name in self.left_out:
            raise KeyError(name)
        return self.first[name] | self.second[name]

    def __contains__(self, name: object) -> bool:
        return name in self.first and name not in self.left_out

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.first if name not in self.left_out)

    def __len__(self) -> int:
        return len(self.first) - len(self.left_out)


def whole_tokens(
    parts: TtsParts, utterances: Sequence[Utterance], units: Cached, settings: TtsTrainingConfig, caches: Caches
) -> Cached:
    """The paper's data: whole utterances, as the tokenizer gives them. Each record holds `ids` and `units`."""
    assert isinstance(parts.model, Valle)
    transcribed = having(utterances, units)
    tokens = corpus_tokens(caches, transcribed, parts.codec, find_placement(settings).own_devices)
    layout, most, too_long = parts.model.layout, settings.row_tokens, set()
    alone = no_prompt(layout)
    for each in having(transcribed, tokens):
        speech = Speech(
            layout.spell(units.records[each.id]["units"].numpy()).ids, tokens.records[each.id]["ids"].numpy()
        )
        if len(Row(alone, speech).sequence(layout)) > most:
            too_long.add(each.id)
            tokens.skipped.append((str(each.audio), f"it takes over {most} positions"))
    return Cached(_Joined(tokens.records, units.records, too_long), tokens.skipped)


def valle_rows(
    parts: TtsParts, utterances: Sequence[Utterance], tokens: Cached, settings: TtsTrainingConfig
) -> Iterator[Arrays]:
    assert isinstance(parts.model, Valle)
    return map(Row.arrays, whole_rows(utterances, tokens, parts.model.layout))


def valle_examples(model: Valle, rows: Table, settings: TtsTrainingConfig) -> ValleExamples:
    return ValleExamples(rows, model.layout, settings)
