"""The duration predictor and length regulator, after FastSpeech (Ren et al., 2019)."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.convnext import ConvNext
from varstok_tts.config import DurationPredictorConfig
from varstok_tts.text.front_end import BLANK, COMMA, FULL_STOP, QUESTION, SPECIAL_SYMBOLS, is_pause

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
