"""Training the guided model: its rows, its losses and its batches."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import accumulate, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.tokens import split_ids
from varstok.workers import map_in_workers, usable_cores
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import PRELOADED, Cached, Record
from varstok_recipes.preparation.tables import Arrays, Table
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.phrases import cut_phrases
from varstok_recipes.tts.tokens import sessions, split_copies
from varstok_recipes.tts.valle import (
    IGNORED,
    NOTHING,
    Row,
    Speech,
    ValleExamples,
    cross_entropy,
    masked_mean,
    no_prompt,
    padded_to_bucket,
    to_predict,
    token_metrics,
    whole_rows,
)
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.guided import ComputedHead, GuidedValle, JoinedLayout
from varstok_tts.models.valle import PlainLayout
from varstok_tts.text.front_end import BLANK, SPECIAL_SYMBOLS

# Rows that begin with a prompt from another clip, and rows with a forced alignment.

MOST_CLIPS_ALONE = 1000
"""The rows of more are built by workers."""
SESSIONS_IN_A_TASK = 16
SHORTEST_PROMPT_SHARE = 0.5
SPEECH_SHARE = 0.56
"""Of a row. The rest is room for the text and a prompt."""


def phoneme_positions(row: Row) -> np.ndarray:
    """For each ID of an aligned row from the start of speech on, the position of its phoneme in the sequence."""
    return np.concatenate([[0], row.prompt.places, len(row.prompt.text) + np.append(0, row.speech.places)])


def prompted_rows(
    utterances: Sequence[Utterance], tokens: Cached, layout: JoinedLayout, settings: TtsTrainingConfig
) -> Iterator[Row]:
    """A row for each record of `units` and `ids`. Another clip of its session may be its prompt."""
    random, alone = np.random.default_rng(settings.seed), no_prompt(layout)
    for session in sessions(utterances):
        clips = [(tokens.records[each.id]["units"].numpy(), tokens.records[each.id]["ids"].numpy()) for each in session]
        for place, (units, ids) in enumerate(clips):
            prompt, others = alone, clips[:place] + clips[place + 1 :]
            if others and random.random() < settings.prompted_share:
                prompt_units, prompt_ids = layout.fit_prompt(*others[random.integers(len(others))])
                prompt = Speech(layout.spell(prompt_units).ids, prompt_ids)
            yield Row(prompt, Speech(layout.spell(units).ids, ids))


def aligned_rows(
    utterances: Sequence[Utterance], tokens: Cached, layout: JoinedLayout, settings: TtsTrainingConfig
) -> Iterator[Row]:
    """A row for each phrase of each copy in `aligned_tokens`. Its prompt is from other clips, in the same voice."""
    runs = enumerate([each.id for each in session] for session in sessions(utterances))
    if len(utterances) <= MOST_CLIPS_ALONE or usable_cores() == 1:
        for number, run in runs:
            yield from _session_rows(number, [tokens.records[clip] for clip in run], layout, settings)
        return
    tasks = iter(lambda: list(islice(runs, SESSIONS_IN_A_TASK)), [])
    work = partial(_joined_rows, tokens.records, layout, settings)
    for joined, edges in map_in_workers(work, tasks, usable_cores(), PRELOADED):
        parts = (joined[start:stop] for start, stop in pairwise(edges))
        speeches = map(Speech, parts, parts, parts)
        yield from map(Row, speeches, speeches)


def _session_rows(
    number: int, clips: Sequence[Record], layout: JoinedLayout, settings: TtsTrainingConfig
) -> Iterator[Row]:
    random, alone = np.random.default_rng([settings.seed, number]), no_prompt(layout)
    most_tokens = int(SPEECH_SHARE * settings.row_tokens)
    for records in zip(*map(split_copies, clips), strict=False):
        openings = {place: _opening(each, layout) for place, each in enumerate(records) if "prompt" in each}
        for place, record in enumerate(records):
            others = [opening for source, opening in openings.items() if source != place]
            for phrase in cut_phrases(record, layout.codebook_size, layout.frame_rate, most_tokens, random):
                speech = _Aligned.of(phrase.units, phrase.lengths.cumsum(), phrase.ids, layout)
                prompted = others and random.random() < settings.prompted_share
                yield Row(_prompt(others, layout, random) if prompted else alone, _spell([speech], layout))


def _joined_rows(
    records: Mapping[str, Record], layout: JoinedLayout, settings: TtsTrainingConfig, runs: list[tuple[int, list[str]]]
) -> tuple[np.ndarray, list[int]]:
    """The rows' arrays end to end, and their edges. One large array is sent far sooner than many small ones."""
    rows = (
        row for number, run in runs for row in _session_rows(number, [*map(records.__getitem__, run)], layout, settings)
    )
    parts = [part for row in rows for speech in row for part in speech]
    return np.concatenate([NOTHING, *parts]), list(accumulate(map(len, parts), initial=0))


class _Aligned(NamedTuple):
    units: np.ndarray
    ids: np.ndarray
    owners: np.ndarray
    """The unit at the middle of each token."""
    ends: np.ndarray
    """The frame at which each token ends."""

    @classmethod
    def of(cls, units: np.ndarray, unit_ends: np.ndarray, ids: np.ndarray, layout: PlainLayout) -> "_Aligned":
        _, durations = split_ids(ids, layout.codebook_size)
        ends = durations.cumsum()
        owners = unit_ends.searchsorted(ends - (durations + 1) // 2, "right").clip(max=len(units) - 1)
        return cls(units, ids, owners, ends)

    def whole_words(self, frames: int) -> "_Aligned | None":
        """The words that end within `frames`."""
        starts, _, sounds = self.units.T
        following = np.append(self.owners[1:], self.owners[-1])
        between_words = (sounds < len(SPECIAL_SYMBOLS))[following] | (
            (starts != BLANK)[following] & (following > self.owners)
        )
        cuts = np.flatnonzero(between_words & (self.owners > 0) & (self.ends <= frames))
        if not len(cuts):
            return None
        count = cuts[-1] + 1
        return _Aligned(self.units[: following[count - 1]], self.ids[:count], self.owners[:count], self.ends[:count])


def _opening(record: Record, layout: PlainLayout) -> _Aligned:
    """The start of a clip, encoded as a user's prompt is."""
    unit_ends = record["lengths"].numpy().cumsum() - int(record["prompt_start"])
    return _Aligned.of(record["units"].numpy(), unit_ends, record["prompt"].numpy(), layout)


def _prompt(openings: Sequence[_Aligned], layout: JoinedLayout, random: np.random.Generator) -> Speech:
    """A prompt of any length that a user's may have, which can take two openings."""
    room, parts = round(layout.prompt_frames * random.uniform(SHORTEST_PROMPT_SHARE, 1)), []
    for index in random.permutation(len(openings))[:2]:
        if part := openings[index].whole_words(room):
            parts.append(part)
        room -= openings[index].ends[-1]
    return _spell(parts, layout) if parts else no_prompt(layout)


def _spell(parts: Sequence[_Aligned], layout: PlainLayout) -> Speech:
    spelling = layout.spell(np.concatenate([part.units for part in parts]))
    firsts = np.cumsum([0, *(len(part.units) for part in parts)])
    owners = np.concatenate([first + part.owners for first, part in zip(firsts, parts, strict=False)])
    # A part that was cut within a pause has lost that unit, and the next pause or the last stop stands for it.
    places = np.append(spelling.places, len(spelling.ids) - 1)[owners]
    return Speech(spelling.ids, np.concatenate([part.ids for part in parts]).astype(np.int32), places.astype(np.int16))


# The next token's cross-entropy, and two losses that show a small model where it is in its text.

ATTENTION_WEIGHT, PHONEME_WEIGHT = 1.0, 0.4
"""Both were tuned."""
ASTRAY_SOUNDS = 2
CPU_ROWS = 256


class GuidedBatch(NamedTuple):
    """A `ValleBatch` with its forced alignment. Each part is (rows, time)."""

    inputs: Tensor
    targets: Tensor
    places: Tensor
    """The position of the phoneme that an input is part of, or IGNORED."""

    def rows(self, chosen: slice | list[int]) -> "GuidedBatch":
        return GuidedBatch(*(part[chosen] for part in self))

    def in_bucket(self, positions: int) -> "GuidedBatch":
        return GuidedBatch(*padded_to_bucket(positions, *self))


def guided_losses(model: GuidedValle, batch: GuidedBatch) -> dict[str, Tensor]:
    """The paper's loss, plus guided attention and the auxiliary phoneme losses in the layers that `aids` names."""
    blocks, hidden = model.transformer.blocks, []
    with ExitStack() as hooks:
        for layer in model.config.aids.phoneme_loss_layers:
            hooks.enter_context(blocks[layer].register_forward_hook(lambda *call: hidden.append(call[-1])))
        states, attention = model.states_and_attention(batch.inputs)
    metrics = _token_metrics(model.head, *to_predict(states, batch.targets))
    loss = metrics["tokens"]
    if attention:
        metrics |= _guided_attention_metrics(attention, batch.places)
        loss = loss + ATTENTION_WEIGHT * metrics["attention"]
    if hidden:
        metrics["phonemes"] = _phoneme_loss(model, hidden, batch)
        loss = loss + PHONEME_WEIGHT * metrics["phonemes"]
    return metrics | {"loss": loss}


def _token_metrics(head: torch.nn.Linear | ComputedHead, states: Tensor, targets: Tensor) -> dict[str, Tensor]:
    """A computed head has a low rank, so its full weight is never formed."""
    if not isinstance(head, ComputedHead):
        return token_metrics(states, head.weight, targets)
    if states.is_cpu:
        with torch.autocast("cpu", enabled=False):
            return {"tokens": CrossEntropyInParts.apply(head.query_head(states.float()), head.tables(), targets)}
    return token_metrics(head.query_head(states), head.tables(), targets)


def _guided_attention_metrics(attention: list[Tensor], places: Tensor) -> dict[str, Tensor]:
    """Guided attention (Tachibana et al., 2018), here towards a forced alignment.

    `astray` is the share of tokens at which the last guided layer looks far from its place.
    """
    ahead = torch.arange(attention[0].shape[1], device=places.device)[:, None]
    wanted = (places[:, None] + ahead).masked_fill(places[:, None] == IGNORED, IGNORED)
    losses = [cross_entropy(layer, wanted) for layer in attention]
    astray = (attention[-1].argmax(dim=-1) - wanted).abs() > ASTRAY_SOUNDS
    return {"attention": torch.stack(losses).mean(), "astray": masked_mean(astray, wanted)}


def _phoneme_loss(model: GuidedValle, hidden: list[Tensor], batch: GuidedBatch) -> Tensor:
    """The auxiliary phoneme losses: the first head predicts the current phoneme, and the second the next."""
    sounds, losses = (batch.inputs - model.layout.first_symbol).clamp(min=0) % model.layout.symbols, []
    for ahead, (head, states) in enumerate(zip(model.phoneme_heads, hidden, strict=True)):
        wanted = sounds.gather(1, batch.places.clamp(min=0) + ahead).masked_fill(batch.places == IGNORED, IGNORED)
        losses.append(cross_entropy(head(functional.rms_norm(states, states.shape[-1:])), wanted))
    return torch.stack(losses).mean()


class CrossEntropyInParts(torch.autograd.Function):
    """The cross-entropy of `queries @ keys.T`, a few rows at a time, so that the logits stay in the CPU's cache."""

    @staticmethod
    def forward(context: Any, queries: Tensor, keys: Tensor, targets: Tensor) -> Tensor:
        query_gradients, key_gradients, chances = [], torch.zeros_like(keys), []
        for part, wanted in zip(queries.split(CPU_ROWS), targets[:, None].split(CPU_ROWS), strict=True):
            errors = (part @ keys.T).softmax(dim=1)
            chances.append(errors.gather(1, wanted))
            errors.scatter_(1, wanted, chances[-1] - 1)
            query_gradients.append(errors @ keys)
            key_gradients.addmm_(errors.T, part)
        context.save_for_backward(torch.cat(query_gradients) / len(targets), key_gradients / len(targets))
        return -torch.cat(chances).clamp(min=torch.finfo(keys.dtype).tiny).log().mean()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return (*(gradient * each for each in context.saved_tensors), None)


# The batches of the paper's model, with the phoneme that each token is part of.


class GuidedExamples(ValleExamples):
    def _batch(self, rows: list[Row], inputs: Tensor, targets: Tensor) -> GuidedBatch:
        places = np.full(inputs.shape, IGNORED, np.int64)
        for number, row in enumerate(rows):
            if len(row.speech.places):
                known, length = phoneme_positions(row), row.size() + self._special_ids
                places[number, length - len(known) : length] = known
        return GuidedBatch(inputs, targets, torch.from_numpy(places))


def guided_rows(
    parts: TtsParts, utterances: Sequence[Utterance], tokens: Cached, settings: TtsTrainingConfig
) -> Iterator[Arrays]:
    """Aligned phrases if an aid needs them, and otherwise whole utterances."""
    model = parts.model
    assert isinstance(model, GuidedValle)
    if not isinstance(model.layout, JoinedLayout):
        return map(Row.arrays, whole_rows(utterances, tokens, model.layout))
    rows = aligned_rows if model.config.aids.need_alignment else prompted_rows
    return map(Row.arrays, rows(utterances, tokens, model.layout, settings))


def guided_examples(model: GuidedValle, rows: Table, settings: TtsTrainingConfig) -> GuidedExamples:
    return GuidedExamples(rows, model.layout, settings)
