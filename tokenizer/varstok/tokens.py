"""A clip's tokens, and the paper's implicit duration coding: ID = (duration − 1)·K + code."""

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from varstok.errors import VarstokError
from varstok.files.token_file import read_tokens, write_tokens

Ids = TypeVar("Ids", Tensor, np.ndarray, int)


def join_ids(codes: Tensor, durations: Tensor, codebook_size: int) -> Tensor:
    """Codes k, from 0, and durations d in frames, from 1 → the paper's extended IDs, (d − 1)·K + k."""
    return (durations - 1) * codebook_size + codes


def split_ids(ids: Ids, codebook_size: int) -> tuple[Ids, Ids]:
    """IDs, or one ID → the codes k = ID mod K, and the durations d = ⌊ID / K⌋ + 1 in frames."""
    return ids % codebook_size, ids // codebook_size + 1


def as_row(values: object, name: str) -> Tensor:
    """IDs or a speaker embedding, from a tensor, an array or a list, as int64 or float32 on the CPU."""
    wanted = {"ids": "integer IDs", "durations": "whole numbers of frames"}.get(name, "real numbers")
    try:
        row = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    except (TypeError, ValueError, RuntimeError) as error:
        raise VarstokError(
            f"{name} cannot be a {type(values).__name__} of this kind; give one row of {wanted}"
        ) from error
    if row.dtype == torch.bool or row.is_complex():
        raise VarstokError(f"{name} holds {row.dtype}; give {wanted}")
    return row.detach().to("cpu", torch.float32 if row.is_floating_point() or name == "voice" else torch.long)


@dataclass(frozen=True, eq=False)
class Tokens:
    """Everything needed to decode one clip.

    `ids` and `voice` may be given as lists or arrays, as a table's row holds them. They become 1-D tensors on the CPU.

    Example:
        >>> tokens = Tokens([5, 4097], 4096, 4, 960, 24_000, 320, "0123456789abcdef", 0.7)
        >>> tokens.codes.tolist(), tokens.durations.tolist(), tokens.rate
        ([5, 1], [1, 2], 50.0)
    """

    ids: Tensor
    """One for each token: (duration − 1)·K + code."""
    codebook_size: int
    """K."""
    max_span: int
    """S_max, the most frames in a token."""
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

    def __post_init__(self) -> None:
        values = {name: value.item() for name, value in vars(self).items() if isinstance(value, np.generic)}
        voice = () if self.voice is None else self.voice
        for name, value in (values | {"ids": as_row(self.ids, "ids"), "voice": as_row(voice, "voice")}).items():
            object.__setattr__(self, name, value)

    @property
    def codes(self) -> Tensor:
        """Each token's row in the codebook."""
        return split_ids(self.ids, self.codebook_size)[0]

    @property
    def durations(self) -> Tensor:
        """Each token's length in frames."""
        return split_ids(self.ids, self.codebook_size)[1]

    @property
    def boundaries(self) -> Tensor:
        """The second at which each token starts, then the clip's end."""
        edges = torch.cat([torch.zeros(1, dtype=torch.long), self.durations.cumsum(0) * self.hop])
        return edges.clamp(max=self.samples).double() / self.sample_rate

    @property
    def vocabulary_size(self) -> int:
        """The number of possible IDs, K·S_max."""
        return self.codebook_size * self.max_span

    @property
    def seconds(self) -> float:
        """The clip's length."""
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
        """Raise `VarstokError` for values that no tokenizer gives. Saving and decoding call it.

        Example:
            >>> Tokens([5, 20_000], 4096, 4, 960, 24_000, 320, "0123456789abcdef", 0.7).check()
            Traceback (most recent call last):
            varstok.errors.VarstokError: token ID 20000 is out of range; use 0 to 16383
        """
        if self.ids.ndim != 1 or not len(self.ids) or self.ids.is_floating_point():
            raise VarstokError("token IDs must be one row of integers, with at least one")
        outside = self.ids[(self.ids < 0) | (self.ids >= self.vocabulary_size)]
        if len(outside):
            raise VarstokError(f"token ID {int(outside[0])} is out of range; use 0 to {self.vocabulary_size - 1}")
        spanned = int(self.durations.sum()) * self.hop
        if not spanned - self.hop < self.samples <= spanned:
            raise VarstokError(f"the IDs span {spanned} samples, not the {self.samples} stated; correct `samples`")
        if self.voice.ndim != 1 or not self.voice.half().isfinite().all():
            raise VarstokError("`voice`, the speaker embedding, must be one row of finite numbers; `encode` gives it")

    def save(self, path: str | Path | IO[Any], as_json: bool = False, force: bool = False) -> None:
        """Write a token file.

        Args:
            path: A file's name, or a file object, which is left open.
            as_json: Write JSON, as a name that ends in .json and a file in text mode do. Otherwise it is packed.
            force: Replace a file that is no token file and that VARSTok did not write.

        Example:
            >>> tokens.save("speech.vtok")
        """
        self.check()
        write_tokens(vars(self), path, as_json, force)

    @staticmethod
    def load(path: str | Path | IO[Any]) -> "Tokens":
        """Read a token file of either form, and refuse one that is damaged.

        Args:
            path: A file's name, or a file object, which is read to its end.

        Returns:
            The tokens.

        Example:
            >>> tokens.save("speech.json")
            >>> Tokens.load("speech.json") == tokens
            True
        """
        return Tokens(**read_tokens(path, lambda values: Tokens(**values).check()))
