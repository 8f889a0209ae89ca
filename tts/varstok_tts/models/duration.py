"""The small preset's model. Each position is told which phoneme it is in, so no alignment has to be learned."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.base import Codec
from varstok.codecs.convnext import ConvNext
from varstok_tts.config import DurationPredictorConfig, Sampling, TtsConfig
from varstok_tts.models.base import Decoding, Plan, Request, SamplingLoop, Seeds, SpeechModel
from varstok_tts.models.code_network import DETAIL, CodeNetwork
from varstok_tts.text.front_end import BLANK, COMMA, FULL_STOP, QUESTION, SPECIAL_SYMBOLS, is_pause

# Token embeddings and p(ID) = p(code) · p(duration | code), computed from the codebook's vectors.

# Both were tuned.
KEY_WIDTH = 96
DURATION_RANK = 16


class CodeTables(NamedTuple):
    embeddings: Tensor
    """(K + 1, width); the last row starts a text."""
    keys: Tensor
    """(KEY_WIDTH, K): a product with one query is twice as fast this way round."""
    duration_keys: Tensor


class FactoredTokens(CodeNetwork[CodeTables]):
    """The input and the output layer of `DurationModel`."""

    def __init__(self, codebook: Tensor, max_span: int, width: int) -> None:
        super().__init__(codebook, width + KEY_WIDTH + DURATION_RANK)
        self.max_span = max_span
        self.key_offsets = nn.Parameter(torch.zeros(len(codebook), KEY_WIDTH))
        self.start = nn.Parameter(torch.randn(1, width) * DETAIL)
        self.durations = nn.Embedding(max_span + 1, width)
        self.query_head = nn.Linear(width, KEY_WIDTH + max_span * DURATION_RANK)
        nn.init.normal_(self.durations.weight, std=DETAIL)

    def _tables(self, codes: Tensor) -> CodeTables:
        embeddings, keys, duration_keys = codes.split([self.start.shape[1], KEY_WIDTH, DURATION_RANK], dim=1)
        keys = keys + DETAIL * self.key_offsets
        # Softmax ignores what all keys share, so that part drifts until it swamps the logits in bfloat16.
        keys = keys - keys.mean(dim=0)
        return CodeTables(
            torch.cat([2 * embeddings, self.start]),
            keys.T.contiguous(),
            (duration_keys + 0.25).T.contiguous(),
        )

    def embed(self, ids: Tensor, tables: CodeTables) -> Tensor:
        """(...) IDs → (..., width). The ID K·S_max stands for the start."""
        size = len(self.codebook)
        codes = torch.where(ids < size * self.max_span, ids % size, size)
        return functional.embedding(codes, tables.embeddings) + self.durations(ids // size)

    def logits(self, states: Tensor, tables: CodeTables) -> Tensor:
        """(rows, width) → (rows, K·S_max + 1). The last is EOS, which only the duration predictor brings about."""
        code_logits, duration_queries = self._queries(states, tables)
        durations = duration_queries @ tables.duration_keys
        # On the engine, this product is several times as fast as a sum or logsumexp.
        totals = self.codebook.new_ones(1, self.max_span) @ durations.exp()
        joint = code_logits.unsqueeze(1) - totals.log() + durations
        return functional.pad(joint.flatten(1), (0, 1), value=-torch.inf)

    def cross_entropy(self, states: Tensor, ids: Tensor, tables: CodeTables) -> Tensor:
        """The mean over (tokens,) `ids`, without forming all K·S_max probabilities."""
        codes, durations = ids % len(self.codebook), ids // len(self.codebook)
        code_logits, duration_queries = self._queries(states, tables)
        duration_logits = (duration_queries * functional.embedding(codes, tables.duration_keys.T)[:, None]).sum(dim=-1)
        return functional.cross_entropy(code_logits, codes) + functional.cross_entropy(duration_logits, durations)

    def _queries(self, states: Tensor, tables: CodeTables) -> tuple[Tensor, Tensor]:
        with torch.autocast(states.device.type, enabled=False):
            queries = self.query_head(states.float())
        codes, durations = queries.split([KEY_WIDTH, self.max_span * DURATION_RANK], dim=1)
        return codes @ tables.keys, durations.unflatten(1, (self.max_span, -1))


# The duration predictor and length regulator, after FastSpeech (Ren et al., 2019).

KERNEL = 5
GAP = KERNEL // 2
"""This many blank rows keep texts in one sequence apart."""
DROPOUT = 0.15
"""Every copy of the corpus has the same texts, so this network is the first to learn them by heart."""
# The rest were tuned. Lengths are in frames.
DISTANCES = 24
CLOSING_SCALE, CLOSING_SOUNDS = 24.0, 6
LONGEST_COUNT = 23
LOOKAHEAD_FRAMES = 3
TYPICAL_FRAMES = 6.0
TYPICAL_ELASTICITY = 0.8
SHORTEST_FRAMES, LONGEST_FRAMES = 2, 50


class DurationPredictor(nn.Module):
    """Encodes phonemes in context, predicts their lengths at the prompt's pace, and lays them out in time."""

    def __init__(self, config: DurationPredictorConfig, symbols: int, width: int) -> None:
        super().__init__()
        self.symbols = nn.Embedding(symbols, config.width, padding_idx=BLANK)
        self.distances = nn.Embedding(3 * DISTANCES, config.width)
        self.context = ConvNext(config.width, config.width, config.layers, KERNEL, dropout=DROPOUT)
        self.length_head = nn.Sequential(nn.Linear(config.width, config.width), nn.GELU(), nn.Linear(config.width, 2))
        self.sounds = nn.Linear(2 * config.width, width)
        self.counts = nn.Embedding(3 * (LONGEST_COUNT + 1), width)
        # Zero at first, so that a model can learn punctuation late.
        self.closings = nn.Parameter(torch.zeros(len(SPECIAL_SYMBOLS), config.width)) if config.expressive else None
        nn.init.normal_(self.distances.weight, std=0.2)
        nn.init.normal_(self.counts.weight, std=0.3)

    def encode(self, units: Tensor, question_strength: float = 1.0) -> Tensor:
        """(units, 3), each text between two pauses → (units, duration predictor width)."""
        present = units[:, 2] != BLANK
        pauses = is_pause(units)
        steps = torch.stack(
            [_steps_to_next(pauses), _steps_to_next(pauses.flip(0)).flip(0), _steps_to_next(~present)], 1
        )
        buckets = (4 * steps.log1p()).long().clamp(max=DISTANCES - 1) + DISTANCES * torch.arange(3, device=units.device)
        embedded = self.symbols(_with_plain_pauses(units)).sum(dim=1) + self.distances(buckets).sum(dim=1)
        encoded = self.context(embedded[None], present=present[None])[0]
        if self.closings is None:
            return encoded
        # Punctuation is heard in a phrase's last sounds alone. Spread over all of them, its gradient drowns in noise.
        punctuation = units[torch.arange(len(units), device=units.device) + steps[:, 0], 1:]
        nearness = (1.25 - steps[:, :1] / CLOSING_SOUNDS).clamp(0, 1) * present[:, None]
        nearness = nearness * torch.where(punctuation[:, 1:] == QUESTION, question_strength, 1.0)
        return encoded + CLOSING_SCALE * nearness * functional.embedding(punctuation, self.closings, BLANK).sum(dim=1)

    def log_lengths(self, encoded: Tensor, pace: Tensor | float) -> Tensor:
        """The log of each unit's expected frames. Some sounds stretch more than others for a slow speaker."""
        usual, elasticity = self.length_head(encoded).float().unbind(dim=1)
        return usual + math.log(TYPICAL_FRAMES) - (elasticity + TYPICAL_ELASTICITY) * pace

    def lengths(self, encoded: Tensor, pace: float, stretch: Tensor | float = 1.0) -> Tensor:
        """Whole frames for each unit. Rounding the running total keeps the pace."""
        exact = (self.log_lengths(encoded, pace).exp() * stretch).nan_to_num().clamp(SHORTEST_FRAMES, LONGEST_FRAMES)
        return functional.pad(exact.cumsum(0).round().long(), (1, 0)).diff()

    def forward(self, encoded: Tensor, lengths: Tensor, frames: Tensor) -> Tensor:
        """The length regulator: (...) frames → (..., width), of the phonemes there and just ahead, with lengths."""
        ends = lengths.cumsum(0)
        last = len(lengths) - 1
        unit = torch.searchsorted(ends, frames, right=True).clamp(max=last)
        ahead = torch.searchsorted(ends, frames + LOOKAHEAD_FRAMES, right=True).clamp(max=last)
        remaining = ends[unit] - frames
        ahead = torch.where(lengths[(unit + 1).clamp(max=last)] > 0, ahead, unit)
        counts = torch.stack([lengths[unit] - remaining, remaining, functional.pad(lengths, (0, 1))[unit + 1]], dim=-1)
        counts = counts.clamp(0, LONGEST_COUNT) + (LONGEST_COUNT + 1) * torch.arange(3, device=frames.device)
        sounds = functional.embedding(torch.stack([unit, ahead], dim=-1), encoded).flatten(-2)
        return self.sounds(sounds) + self.counts(counts).sum(dim=-2)


def _with_plain_pauses(units: Tensor) -> Tensor:
    """The units with a full stop at each end of a text, and a comma for every pause within."""
    present = functional.pad(units[:, 2] != BLANK, (1, 1))
    plain = torch.where(present[:-2] & present[2:], COMMA, FULL_STOP)
    pauses = torch.column_stack([torch.zeros_like(units[:, :2]), plain])
    return torch.where((is_pause(units) & present[1:-1])[:, None], pauses, units)


def _steps_to_next(wanted: Tensor) -> Tensor:
    """The distance from each place to the next that is `wanted`, or else to just past the end."""
    places = torch.arange(len(wanted), device=wanted.device)
    return torch.where(wanted, places, len(wanted)).flip(0).cummin(0).values.flip(0) - places


# The model.

PHRASE_SPREAD, WORD_SPREAD, PAUSE_SPREAD = 0.035, 0.06, 0.2
"""How much the log of a length varies with the seed. They were tuned."""
QUESTION_STRENGTH = 1.4
"""Questions are so rare in training that, at their learned strength, the likeliest tokens often still fall."""


class DurationModel(SpeechModel):
    """A Transformer that continues the prompt's tokens, conditioned on the phoneme at each token's frame.

    The prompt has no such conditioning, so it needs no transcript and its words cannot leak.
    """

    needs_transcript = False
    repeats_prefixes = True
    prompt_seconds = 6.0  # it reads three, but the speaker embedding gains from the rest

    def __init__(self, config: TtsConfig, codec: Codec, symbols: int) -> None:
        super().__init__(config, codec.config)
        assert config.duration_predictor
        self.prompt_tokens = config.duration_predictor.prompt_tokens
        self.tokens = FactoredTokens(codec.quantizer.codebook, self.max_span, config.transformer.width)
        self.duration_predictor = DurationPredictor(config.duration_predictor, symbols, config.transformer.width)

    def fit_prompt(self, ids: Tensor) -> Tensor:
        """A prompt's tokens, cut or repeated to the one length that prompts have."""
        return ids.long()[torch.arange(self.prompt_tokens) % len(ids)]

    def plan(self, request: Request, stretch_seed: Sequence[int] | None) -> tuple[Plan, Tensor]:
        """The model's input, a timeline of the phonemes, and the (units, 2) frames at which each starts and ends.

        With no seed, each phoneme has its expected length.
        """
        units, stretch = _between_stops(request.units), torch.ones(1)
        if stretch_seed is not None:
            stretch = _stretches(units, np.random.default_rng([*stretch_seed, 1]))
        device = self.duration_predictor.symbols.weight.device
        encoded = self.duration_predictor.encode(units.to(device), QUESTION_STRENGTH)
        lengths = self.duration_predictor.lengths(encoded, request.prompt.pace, stretch.to(device))
        frames = int(lengths.sum())
        timeline = self.duration_predictor(encoded, lengths, torch.arange(frames, device=device))
        return Plan(self.eos, frames, frames, timeline), _spans(request.units, lengths.cpu())

    def decode(self, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, loop: SamplingLoop) -> Decoding:
        """Predict each phoneme's length, and then sample tokens after the prompt until those frames are filled."""
        varies = self.config.reads_punctuation and sampling.temperature > 0
        timed = [self.plan(each, seed if varies else None) for each, seed in zip(requests, seeds, strict=True)]
        steps = loop(self.voice_prefixes(requests), [plan for plan, _ in timed], sampling, seeds)
        return Decoding(steps, [spans for _, spans in timed])

    def voice_prefixes(self, requests: Sequence[Request]) -> list[Tensor]:
        return [self.fit_prompt(request.prompt.ids) for request in requests]

    def offload_to_cpu(self) -> None:
        self.duration_predictor.cpu()  # a few small operations, of a new shape for each sentence

    def embed(self, ids: Tensor) -> Tensor:
        return self.tokens.embed(ids, self.tokens.tables())

    def embedding_table(self) -> Tensor:
        return self.embed(torch.arange(self.eos + 1, device=self.device))

    def logits(self, states: Tensor) -> Tensor:
        return self.tokens.logits(states, self.tokens.tables())

    def output_layer(self) -> Callable[[Tensor], Tensor]:
        return partial(self.tokens.logits, tables=self.tokens.tables())


def _between_stops(units: Tensor) -> Tensor:
    """The text as in training: after a full stop, and ending in its own punctuation or another full stop."""
    spoken = (~is_pause(units)).nonzero()[:, 0]
    first, stop = (int(spoken[0]), int(spoken[-1]) + 1) if len(spoken) else (0, 0)
    full_stop = units.new_tensor([[BLANK, BLANK, FULL_STOP]])
    return torch.cat([full_stop, units[first:stop], torch.cat([units[stop:], full_stop])[:1]])


def _stretches(units: Tensor, random: np.random.Generator) -> Tensor:
    """(units,) factors near 1 for the lengths. A reader varies whole phrases and words, and pauses most of all."""
    pauses = is_pause(units).numpy()
    phrases, words = pauses.cumsum(), (pauses | (units[:, 0] != BLANK).numpy()).cumsum()
    noise = random.normal(size=(2, len(units) + 1)).clip(-2, 2)
    logs = PHRASE_SPREAD * noise[0, phrases] + np.where(pauses, PAUSE_SPREAD, WORD_SPREAD) * noise[1, words]
    return torch.from_numpy(logs).float().exp()


def _spans(units: Tensor, lengths: Tensor) -> Tensor:
    """Each unit's span, from the lengths of `_between_stops(units)`. A pause at either end gets that of the stop."""
    leading_pauses = int(is_pause(units).long().cumprod(0).sum())
    places = (torch.arange(len(units)) - leading_pauses + 1).clamp(0, len(lengths) - 1)
    ends = lengths.cumsum(0)
    return torch.stack([ends - lengths, ends], dim=1)[places]
