"""The interface between a TTS model and the code that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn

from varstok.config import TokenizerConfig
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.models.transformer import Transformer


@dataclass(frozen=True)
class Prompt:
    """What is known of the speech whose voice is to be copied."""

    ids: Tensor
    units: Tensor
    """Its transcript, from the front end. It is empty unless the model `needs_transcript`."""
    pace: float
    """Its speaking rate, from `Codec.pace`."""


class Request(NamedTuple):
    """A text, as (units, 3) from the front end, to be spoken after a prompt."""

    units: Tensor
    prompt: Prompt


@dataclass(frozen=True)
class Plan:
    """How the sampling loop goes on from one prefix."""

    first_input: int
    """The ID that stands for the previous token at the first step."""
    min_frames: int
    max_frames: int
    timeline: Tensor | None = None
    """(max_frames, width) conditioning, if any, to add to the input of the token that starts at each frame."""


Seeds = Sequence[Sequence[int]]
"""A seed for each request."""

Steps = Iterator[list[int | None]]
"""Each step's token for every request, or None for those that have ended, until all have."""

SamplingLoop = Callable[[list[Tensor], list[Plan], Sampling, Seeds], Steps]
"""Prefills each prefix of IDs, and then samples by its plan, on whichever hardware the model runs."""


class Decoding(NamedTuple):
    """The tokens that a model speaks, which are sampled as `steps` is read."""

    steps: Steps
    spans: Sequence[Tensor] = ()
    """If the model knows them: for each request, the (units, 2) frames at which its units start and end."""


class SpeechModel(nn.Module, ABC):
    """A decoder-only Transformer that predicts the K·S_max token IDs and, as one more ID, EOS."""

    needs_transcript: bool
    prompt_seconds = 3.0
    """About how much of a long recording the model should be given."""
    repeats_prefixes = False
    """Whether every sentence in a voice has the same prefix, whose KV cache is then worth keeping."""
    decodes_with_blocks = False
    """Whether `decode` runs the Transformer's blocks itself, so that an engine cannot replace them."""

    def __init__(self, config: TtsConfig, tokenizer: TokenizerConfig) -> None:
        super().__init__()
        self.config = config
        self.codebook_size = tokenizer.quantizer.codebook_size
        self.max_span = tokenizer.clustering.max_span
        self.eos = tokenizer.vocabulary_size
        self.transformer = Transformer(config.transformer)

    @property
    def device(self) -> torch.device:
        return self.transformer.frequencies.device

    @abstractmethod
    def decode(self, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, loop: SamplingLoop) -> Decoding:
        """Make the model's inputs from `requests`, and sample their speech with `loop`."""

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

    def voice_prefixes(self, requests: Sequence[Request]) -> list[Tensor]:
        """Where the model `repeats_prefixes`, each request's. They can be prefilled before `decode` has its plans."""
        return []

    def plain_blocks(self) -> list[nn.Module]:
        """The blocks that train with plain causal attention, and so can share one compilation."""
        return list(self.transformer.blocks)

    def with_one_attempt(self) -> Self:
        """The same weights, with a `decode` that samples each request only once."""
        return self

    def offload_to_cpu(self) -> None:
        """Before speaking on an accelerator, move back any part that is quicker on the CPU."""
