"""A clip's tokens, and the paper's implicit duration coding: ID = (duration − 1)·K + code."""

import math
from dataclasses import dataclass, field, fields
from pathlib import Path

import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files.token_file import read_tokens, write_tokens


def join_ids(codes: Tensor, durations: Tensor, codebook_size: int) -> Tensor:
    return (durations - 1) * codebook_size + codes


def split_ids(ids: Tensor, codebook_size: int) -> tuple[Tensor, Tensor]:
    """IDs → their codes and their durations in frames."""
    return ids % codebook_size, ids // codebook_size + 1


@dataclass(frozen=True, eq=False)
class Tokens:
    """Everything needed to decode one clip. The tensors are 1-D and on the CPU."""

    ids: Tensor
    codebook_size: int
    max_span: int
    samples: int
    """The clip's length at `sample_rate`, which is the tokenizer's rate."""
    sample_rate: int
    hop: int
    """Samples in a frame."""
    model: str
    """The identity of the model that gives the IDs their meaning."""
    threshold: float
    """The τ that they were clustered with. It is 0 for a `fixed` tokenizer, whose frames join however unlike."""
    voice: Tensor = field(default_factory=lambda: torch.zeros(0))
    """What the decoder needs to know of the speaker. Empty for a model that decodes from tokens alone."""

    @property
    def codes(self) -> Tensor:
        return split_ids(self.ids, self.codebook_size)[0]

    @property
    def durations(self) -> Tensor:
        return split_ids(self.ids, self.codebook_size)[1]

    @property
    def boundaries(self) -> Tensor:
        """The second at which each token starts, then the clip's end."""
        edges = torch.cat([torch.zeros(1, dtype=torch.long), self.durations.cumsum(0) * self.hop])
        return edges.clamp(max=self.samples).double() / self.sample_rate

    @property
    def vocabulary_size(self) -> int:
        return self.codebook_size * self.max_span

    @property
    def seconds(self) -> float:
        return self.samples / self.sample_rate

    @property
    def rate(self) -> float:
        """Tokens per second."""
        return len(self) / self.seconds

    @property
    def bitrate(self) -> float:
        """Bits per second, counted as the paper does: without the speaker embedding.

        A token counts log2(K·S_max) bits. That of a `fixed` tokenizer counts log2(K), as its duration is known.
        """
        fixed = self.threshold == 0 and bool((self.durations[:-1] == self.max_span).all())
        return self.rate * math.log2(self.codebook_size if fixed else self.vocabulary_size)

    def __len__(self) -> int:
        return len(self.ids)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Tokens):
            return NotImplemented
        pairs = ((getattr(self, name), getattr(other, name)) for name in (entry.name for entry in fields(self)))
        return all(torch.equal(a, b) if isinstance(a, Tensor) else a == b for a, b in pairs)

    def check(self) -> None:
        """Refuse values that no tokenizer gives."""
        if self.ids.ndim != 1 or not len(self.ids) or self.ids.dtype not in (torch.int64, torch.int32):
            raise VarstokError("token IDs must be one row of integers, with at least one")
        outside = self.ids[(self.ids < 0) | (self.ids >= self.vocabulary_size)]
        if len(outside):
            raise VarstokError(f"token ID {int(outside[0])} is out of range; use 0 to {self.vocabulary_size - 1}")
        spanned = int(self.durations.sum()) * self.hop
        if not spanned - self.hop < self.samples <= spanned:
            raise VarstokError(f"the IDs span {spanned} samples, not the {self.samples} stated; correct `samples`")
        if self.voice.ndim != 1 or not self.voice.half().isfinite().all():
            raise VarstokError("the speaker embedding must be one row of finite numbers; take it from `encode`")

    def save(self, path: str | Path, as_json: bool = False) -> None:
        """Write a token file: JSON on request or if the name ends in .json, and packed otherwise."""
        self.check()
        write_tokens(vars(self), Path(path), as_json or Path(path).suffix.lower() == ".json")

    @staticmethod
    def load(path: str | Path) -> "Tokens":
        return Tokens(**read_tokens(Path(path), lambda values: Tokens(**values).check()))
