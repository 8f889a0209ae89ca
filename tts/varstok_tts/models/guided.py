"""The paper's model with the aids of `config.aids`. Once its tables are written out, it is still a plain Llama."""

import warnings
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.base import Codec
from varstok.tokens import split_ids
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.models.base import Decoding, Plan, Request, SamplingLoop, Seeds, Steps
from varstok_tts.models.code_network import DETAIL, CodeNetwork
from varstok_tts.models.transformer import attend_causally
from varstok_tts.models.valle import NO_SPEECH, PlainLayout, Spelling, Valle
from varstok_tts.text.front_end import BLANK, COMMA, FULL_STOP, QUESTION, SPECIAL_SYMBOLS

# A shorter sequence than the paper's, in which the prompt's end is shown (`aids.joined`).

PROMPT_SECONDS = 4.5
"""The most that is used of a prompt. It is the longest that `prepare_voice` leaves one of three seconds."""
STRESSES = ("", "ˈ", "ˌ")
PHONEME_PREFIXES = [start + stress for stress in STRESSES for start in ("", " ")]
"""Each stress, within a word and at its start. A phoneme has an ID for each."""


@dataclass(frozen=True)
class JoinedLayout(PlainLayout):
    """One ID, the join, shows where the prompt ends, both in the text and in the speech.

    So the model need not have followed the prompt to know where to begin.
    """

    @property
    def join(self) -> int:
        return self.first_symbol + BLANK

    @property
    def vocabulary_size(self) -> int:
        return self.first_symbol + len(PHONEME_PREFIXES) * self.symbols

    @property
    def prompt_frames(self) -> int:
        return round(PROMPT_SECONDS * self.frame_rate)

    def spell(self, units: np.ndarray) -> Spelling:
        """One position for each phoneme with its stress and word boundary, and a comma for each pause within.

        Each end has a full stop, but for a question's last.
        """
        stop = [[BLANK, BLANK, FULL_STOP]]
        starts, stresses, sounds = np.concatenate([stop, units, stop]).T
        pauses = sounds < len(SPECIAL_SYMBOLS)
        prefixes = (starts != BLANK) + 2 * sum(
            number * (stresses == SPECIAL_SYMBOLS.index(stress)) for number, stress in enumerate(STRESSES) if stress
        )
        kept = ~(pauses & np.append(False, pauses[:-1]))
        symbols = np.where(pauses, COMMA, prefixes * self.symbols + sounds)[kept]
        symbols[[0, -1]] = FULL_STOP, QUESTION if sounds[kept][-1] == QUESTION else FULL_STOP
        return Spelling(symbols.astype(np.int32) + self.first_symbol, kept.cumsum()[1:-1] - 1)

    def fit_prompt(self, units: np.ndarray, ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The start of a long prompt, with the same share of its transcript."""
        ends = split_ids(ids, self.codebook_size)[1].cumsum()
        if not len(ends) or ends[-1] <= self.prompt_frames:
            return units, ids
        return units[: round(len(units) * self.prompt_frames / ends[-1])], ids[ends <= self.prompt_frames]

    def arrange(
        self, prompt_text: np.ndarray, text: np.ndarray, prompt: np.ndarray, speech: np.ndarray = NO_SPEECH
    ) -> np.ndarray:
        """The join takes the place of the text's first full stop."""
        join = [self.join]
        return super().arrange(prompt_text, np.append(join, text[1:]), prompt, np.append(join, speech))

    def describe(self, symbols: list[str]) -> dict[str, Any]:
        prefixed = [prefix + symbol for prefix in PHONEME_PREFIXES for symbol in symbols]
        return super().describe(prefixed) | {"version": 2, "join": self.join, "prompt_seconds": PROMPT_SECONDS}


# An embedding and a head whose rows are computed from the codebook (`aids.computed_tables`).
#
# Each has the `weight` of the plain layer that it stands for, which is what a Llama is given.

HEAD_RANK = 64
"""It was tuned."""


class ComputedEmbedding(CodeNetwork[Tensor]):
    """A speech ID is its code plus its duration, and a symbol is its phoneme plus its stress and word boundary."""

    def __init__(self, codebook: Tensor, layout: PlainLayout, width: int) -> None:
        super().__init__(codebook, width)
        self.num_embeddings = layout.vocabulary_size
        prefixes = (layout.vocabulary_size - layout.first_symbol) // layout.symbols
        self.durations = nn.Parameter(DETAIL * torch.randn(layout.eos // len(codebook), 1, width))
        self.signals = nn.Parameter(0.5 * torch.randn(layout.first_symbol - layout.eos, width))
        self.sounds = nn.Parameter(0.5 * torch.randn(layout.symbols, width))
        self.markings = nn.Parameter(DETAIL * torch.randn(prefixes, 1, width))

    @property
    def weight(self) -> Tensor:
        return self.tables()

    def forward(self, ids: Tensor) -> Tensor:
        return functional.embedding(ids, self.tables())

    def _tables(self, codes: Tensor) -> Tensor:
        speech, text = 2 * codes + self.durations, self.sounds + self.markings
        return torch.cat([speech.flatten(0, 1), self.signals, text.flatten(0, 1)])


class ComputedHead(CodeNetwork[Tensor]):
    """A logit is the product of a short query and the ID's row."""

    def __init__(self, codebook: Tensor, layout: PlainLayout, width: int) -> None:
        super().__init__(codebook, (1 + layout.eos // len(codebook)) * HEAD_RANK)
        self.offsets = nn.Parameter(torch.zeros(len(codebook), HEAD_RANK))
        self.end = nn.Parameter(torch.zeros(1, HEAD_RANK))
        self.query_head = nn.Linear(width, HEAD_RANK, bias=False)

    @property
    def weight(self) -> Tensor:
        return self.tables() @ self.query_head.weight

    def forward(self, states: Tensor) -> Tensor:
        return functional.linear(self.query_head(states), self.tables())

    def _tables(self, codes: Tensor) -> Tensor:
        parts = codes.unflatten(1, (-1, HEAD_RANK)).transpose(0, 1)
        speech = (parts[0] + DETAIL * (self.offsets + parts[1:])).flatten(0, 1)
        # Softmax ignores what all rows share, so that part would drift until it swamped the rest.
        return torch.cat([speech - speech.mean(dim=0), self.end])


# Sampling again where the model has lost its place in the text, which its guided attention shows (`aids.attempts`).

# These were tuned. Steps are in phonemes, from one token to the next, and attention wavers by one at a boundary.
LONGEST_STEP, LONGEST_STEP_BACK = 2, 1
LONGEST_SOUND_SECONDS, LONGEST_PAUSE_SECONDS = 0.6, 1.0
WARMING, WARMEST = 0.15, 1.0
REWOUND_TOKENS = 10
"""An error's cause lies before it, so each new attempt starts this much further back."""
TYPICAL_SOUND_SECONDS = 0.08
AUDIBLE_ERRORS = 8
"""In phonemes: about two words."""

Ids = tuple[int, ...]


@dataclass(frozen=True)
class Attempt:
    """The tokens that were sampled for a text, with the `alignment_errors` at each."""

    ids: Ids
    token_errors: np.ndarray

    @property
    def errors(self) -> float:
        return float(self.token_errors.sum())

    def before_error(self, attempts_made: int) -> Ids:
        return self.ids[: max(0, int(self.token_errors.nonzero()[0][0]) - attempts_made * REWOUND_TOKENS)]


Sample = Callable[[dict[int, Ids], Sampling, Seeds], list[Attempt]]
"""Makes an attempt for each row that it is given, going on from that row's tokens."""


def best_attempts(sample: Sample, most: int, sampling: Sampling, seeds: Seeds) -> list[Attempt]:
    """For each seed's row, the first of `most` attempts that has no alignment error, or else that with the fewest."""
    best: dict[int, Attempt] = {}
    pending: dict[int, Ids] = dict.fromkeys(range(len(seeds)), ())
    greedy = not sampling.temperature or sampling.top_k == 1  # every attempt would be the same
    for number in range(1 if greedy else most):
        own_seeds = [(*seeds[row], number) if number else seeds[row] for row in pending]
        warmer = sampling.replace(temperature=_temperature(sampling.temperature, number))
        for row, attempt in zip(pending, sample(pending, warmer, own_seeds), strict=True):
            if row not in best or attempt.errors < best[row].errors:
                best[row] = attempt
        pending = {row: attempt.before_error(number + 1) for row, attempt in best.items() if attempt.errors}
        if not pending:
            break
    if any(attempt.errors > AUDIBLE_ERRORS for attempt in best.values()):
        remedy = "a higher temperature or top-k" if greedy else "another seed or prompt"
        warnings.warn(f"the model lost its place, so words may be missing or repeated; try {remedy}", stacklevel=1)
    return list(best.values())


def _temperature(first: float, number: int) -> float:
    """A cold model stays in a pause or a long phoneme, so each new attempt is warmer."""
    return max(first, min(first + number * WARMING, WARMEST))


def alignment_errors(places: np.ndarray, seconds: np.ndarray, pauses: np.ndarray) -> np.ndarray:
    """How many phonemes were skipped, repeated, dwelt on or left unsaid at each token.

    `places` and `seconds` are each token's place in the text and its length. `pauses` is true at the text's pauses.
    """
    padded = np.concatenate([[0], places, places[-1:]])
    places = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1]  # a glance of one token does no harm
    steps = np.diff(places, prepend=0)
    errors = (np.maximum(0, steps - LONGEST_STEP) + np.maximum(0, -steps - LONGEST_STEP_BACK)).astype(float)
    limits = np.where(pauses, LONGEST_PAUSE_SECONDS, LONGEST_SOUND_SECONDS)
    for place in np.flatnonzero((excess := np.bincount(places, seconds, len(pauses)) - limits) > 0):
        errors[np.argmax(places == place)] += excess[place] / TYPICAL_SOUND_SECONDS
    errors[-1] += max(0, len(pauses) - 2 - places[-1])
    return errors


# The model.

GUIDED_HEADS = 2
"""The first head of a guided layer attends to the phoneme that is being spoken, and the second to the next."""


class GuidedValle(Valle):
    """A `Valle` whose attention is trained to follow the text, and which checks by it that nothing was skipped."""

    def __init__(self, config: TtsConfig, codec: Codec, symbols: int) -> None:
        super().__init__(config, codec, symbols)
        self._attempts = config.aids.attempts
        self.decodes_with_blocks = self._attempts > 1
        # Only training uses these. They are saved so that it can go on from a model folder.
        width = config.transformer.width
        self.phoneme_heads = nn.ModuleList(nn.Linear(width, symbols) for _ in config.aids.phoneme_loss_layers)

    def _build_layout(self, codec: Codec, symbols: int) -> PlainLayout:
        if not self.config.aids.joined:
            return super()._build_layout(codec, symbols)
        return JoinedLayout(self.codebook_size, self.eos, symbols, codec.frame_rate)

    def _build_tables(self, codec: Codec, width: int) -> tuple[Any, Any]:
        if not self.config.aids.computed_tables:
            return super()._build_tables(codec, width)
        codebook = codec.quantizer.codebook
        return ComputedEmbedding(codebook, self.layout, width), ComputedHead(codebook, self.layout, width)

    def states_and_attention(self, ids: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The states of `forward`, and each guided layer's (batch, GUIDED_HEADS, time, time) attention logits."""
        attention = []

        def guided(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
            scores = (queries[:, :GUIDED_HEADS] * queries.shape[-1] ** -0.5) @ keys[:, :GUIDED_HEADS].mT
            attention.append(scores + scores.new_full(scores.shape[-2:], -torch.inf).triu(1))
            return attend_causally(layer, queries, keys, values)

        layers = range(self.config.transformer.layers)
        attend = [guided if layer in self.config.aids.guided_layers else attend_causally for layer in layers]
        return self.transformer(self.embed(ids), attend=attend), attention

    def sequence(self, request: Request) -> Tensor:
        """The input of `Valle`, but a joined layout holds only the start of a long prompt."""
        prompt = request.prompt
        if isinstance(self.layout, JoinedLayout):
            units, ids = self.layout.fit_prompt(prompt.units.numpy(force=True), prompt.ids.numpy(force=True))
            prompt = replace(prompt, ids=torch.from_numpy(ids), units=torch.from_numpy(units))
        return super().sequence(Request(request.units, prompt))

    def decode(self, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, loop: SamplingLoop) -> Decoding:
        """Sample each request to its end, and again from before any alignment error. The best attempt is spoken."""
        if self._attempts == 1:
            return super().decode(requests, sampling, seeds, loop)

        def steps() -> Steps:
            best = best_attempts(partial(self._attempt, loop, requests), self._attempts, sampling, seeds)
            yield from map(list, zip_longest(*(attempt.ids for attempt in best)))

        return Decoding(steps())

    def _attempt(
        self, loop: SamplingLoop, requests: Sequence[Request], kept: dict[int, Ids], sampling: Sampling, seeds: Seeds
    ) -> list[Attempt]:
        """Make one attempt for each row of `kept`, which holds the tokens that it goes on from."""
        prefixes, plans = [], []
        for row, ids in kept.items():
            sequence = self._continued(requests[row], ids)
            frames = sum(split_ids(each, self.codebook_size)[1] for each in ids)
            least, most = (max(0, limit - frames) for limit in self.frame_limits(requests[row]))
            prefixes.append(sequence[:-1])
            plans.append(Plan(int(sequence[-1]), least, most))
        steps = list(loop(prefixes, plans, sampling, seeds))
        return [
            self.review(requests[row], (*ids, *(token for step in steps if (token := step[column]) is not None)))
            for column, (row, ids) in enumerate(kept.items())
        ]

    @torch.inference_mode()
    def review(self, request: Request, ids: Ids) -> Attempt:
        """Find the alignment errors of sampled tokens, by following the last guided layer's attention to the text."""
        layout, sequence = self.layout, self._continued(request, ids)
        text = layout.spell(request.units.numpy(force=True)).ids
        stop = int((sequence == layout.start_of_speech).nonzero())
        _, attention = self.states_and_attention(sequence[None].to(self.device))
        here, ahead = attention[-1][0, :, -len(ids) :].float().cpu()
        # The start of speech is what the second head sees after the text's last stop.
        places = (here[:, stop - len(text) : stop] + ahead[:, stop - len(text) + 1 : stop + 1]).argmax(dim=1).numpy()
        seconds = split_ids(np.array(ids), layout.codebook_size)[1] / layout.frame_rate
        return Attempt(ids, alignment_errors(places, seconds, np.isin(text - layout.first_symbol, [COMMA, FULL_STOP])))

    def _continued(self, request: Request, ids: Ids) -> Tensor:
        return torch.cat([self.sequence(request), torch.tensor(ids, dtype=torch.long)])

    def plain_blocks(self) -> list[nn.Module]:
        guided = self.config.aids.guided_layers
        return [block for layer, block in enumerate(self.transformer.blocks) if layer not in guided]

    def with_one_attempt(self) -> Self:
        model = copy(self)
        model._attempts = 1
        return model
