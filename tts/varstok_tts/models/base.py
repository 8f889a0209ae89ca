"""What generation needs of a model, however the text reaches it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor, nn

from varstok.config import TokenizerConfig
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.models.transformer import Transformer


@dataclass(frozen=True)
class Request:
    units: Tensor
    """(units, 3), from the front end."""
    prompt_ids: Tensor
    prompt_units: Tensor
    """The prompt's transcript. Empty where the model needs none."""
    pace: float = 0.0
    """The prompt's, from `Codec.pace`."""
    said: tuple[int, ...] = ()
    """Tokens of the text to go on from, for a model with no duration predictor."""
    seed: Sequence[int] | None = None
    """For a model that draws its timing before it speaks. Without one, it takes the usual timing."""


@dataclass(frozen=True)
class Plan:
    first_input: int
    """What stands for the previous token at the first step."""
    min_frames: int
    max_frames: int
    timeline: Tensor | None = None
    """(max_frames, width): what is added to the input of the token that starts at each frame."""
    spans: Tensor | None = None
    """(units, 2): the frames at which each of the request's units starts and ends, where the model fixes them."""


Step = Callable[[list[int], np.ndarray | None], np.ndarray]
"""Each row's last token, and what is added to it → (rows, K·S_max + 1) logits, which the next step may reuse."""


class StepEngine(Protocol):
    precision: str
    large: bool
    """Whether a step is long enough to share among threads."""

    def __call__(self, prefixes: list[Tensor], steps: int) -> Step:
        """Read the prefixes, with room for so many steps."""

    def reading_ahead(self, prefixes: list[Tensor]) -> AbstractContextManager[None]:
        """Where it pays, they are read on another core while the block runs."""

    def forget_prefixes(self) -> None: ...


class TokenGenerator(Protocol):
    precision: str

    @property
    def batch_rows(self) -> int:
        """How many requests it should be given at once."""

    def __call__(
        self, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Sequence[Sequence[int]]
    ) -> Iterator[list[int | None]]:
        """Each step's token for every row, or None for those that have ended, until all have."""


class SpeechModel(nn.Module, ABC):
    """Predicts the K·S_max token IDs and, as one more ID, the end."""

    needs_transcript: bool
    prompt_seconds = 3.0
    """About how much of a long recording it should be given."""
    engine: StepEngine | None = None
    """Where there is one, it takes the steps in place of torch."""
    generator: TokenGenerator | None = None
    """Where there is one, it takes the steps and also draws the tokens, on the model's device."""

    def __init__(self, config: TtsConfig, tokenizer: TokenizerConfig) -> None:
        super().__init__()
        self.config = config
        self.codebook_size = tokenizer.quantizer.codebook_size
        self.max_span = tokenizer.clustering.max_span
        self.end = tokenizer.vocabulary_size
        self.transformer = Transformer(config.transformer)

    @property
    def device(self) -> torch.device:
        return self.transformer.frequencies.device

    @abstractmethod
    def prefix(self, request: Request) -> Tensor:
        """The IDs to read before the first step."""

    @abstractmethod
    def plan(self, request: Request) -> Plan: ...

    @abstractmethod
    def embed(self, ids: Tensor) -> Tensor:
        """(...) previous tokens → (..., width)."""

    @abstractmethod
    def embedding_table(self) -> Tensor:
        """`embed` of every ID."""

    @abstractmethod
    def logits(self, states: Tensor) -> Tensor:
        """(rows, width) → (rows, K·S_max + 1)."""

    @abstractmethod
    def output_layer(self) -> Callable[[Tensor], Tensor]:
        """`logits`, holding on to any tables that it computes from the weights."""
