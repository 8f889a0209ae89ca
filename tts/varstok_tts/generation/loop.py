"""Tokens from a model, for one request or a batch, through the generator that runs its Transformer."""

from collections.abc import Generator, Sequence
from contextlib import AbstractContextManager, closing
from typing import Protocol

import torch
from torch import Tensor

from varstok_tts.config import Sampling
from varstok_tts.generation.static_generator import StaticGenerator
from varstok_tts.models.base import Decoding, Plan, Request, Seeds, SpeechModel, Steps


class TokenGenerator(Protocol):
    """A model's weights, ready to sample on one kind of hardware. Threads may share it.

    `EngineGenerator` is for a CPU, and `StaticGenerator` for any device. Both choose tokens by `sampling.choose`.
    """

    precision: str
    leaves_a_core: bool
    """Whether sound can be made on the CPU meanwhile without slowing it."""

    @property
    def batch_rows(self) -> int:
        """How many requests it should be given at once."""

    def __call__(
        self, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds
    ) -> Generator[list[int], None, None]:
        """Prefill each prefix, and yield each step's token for every row. A row runs on past its EOS."""

    def prefilling(self, prefixes: list[Tensor]) -> AbstractContextManager[None]:
        """Where it pays, prefill on another core while the block runs."""

    def forget_prefixes(self) -> None:
        """Drop whatever was kept of earlier prefills."""


def decode(
    model: SpeechModel, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, generator: TokenGenerator
) -> Decoding:
    """The model's own decoding of `requests`."""

    def until_eos(prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds) -> Steps:
        ended = [False] * len(plans)
        with closing(generator(prefixes, plans, sampling, seeds)) as steps:
            for tokens in steps:
                ended = [done or token == model.eos for done, token in zip(ended, tokens, strict=True)]
                if all(ended):
                    return
                yield [None if done else token for done, token in zip(ended, tokens, strict=True)]

    with torch.inference_mode(), generator.prefilling(model.voice_prefixes(requests)):
        return model.decode(requests, sampling, seeds, until_eos)


def generate(
    model: SpeechModel,
    requests: Sequence[Request],
    sampling: Sampling,
    seeds: Seeds,
    generator: TokenGenerator | None = None,
) -> Steps:
    """The tokens of `decode`, by default from the model's weights as they are now, in float32.

    No work is done until the first is asked for.
    """
    yield from decode(model, requests, sampling, seeds, generator or StaticGenerator(model)).steps
