"""A tokenizer at one setting, as a codec under test."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import torch
from torch import Tensor

from varstok.clustering import pool
from varstok.config import ClusteringConfig
from varstok.tokenizer import Tokenizer, choose_clustering
from varstok.tokens import Tokens, join_ids
from varstok_eval.reports.journal import weights_fingerprint
from varstok_eval.reports.paths import short_name
from varstok_eval.reports.report import Measure, Row, ScorerIdentity
from varstok_eval.scorers.base import Clip

VOICE_VALUE_BITS = 16


def rate_measures(scorer: ScorerIdentity, *columns: str) -> dict[str, Measure]:
    """The measures of token rate and bitrate. Weighted by seconds, each is the set's total over its whole length."""
    labels = {"token_rate": "Tokens/s", "bitrate": "Bitrate (kbit/s)", "side_bitrate": "Speaker embedding (kbit/s)"}
    return {name: Measure(label=labels[name], column=name, weight="seconds", scorer=scorer) for name in columns}


def model_name(model: str | Path | None) -> str:
    return "shipped model" if model is None else short_name(model)


def even_durations(frames: int, count: int) -> Tensor:
    """`count` durations that differ by at most one and sum to `frames`."""
    return (torch.arange(count + 1) * frames // count).diff()


@dataclass(frozen=True)
class RoundTrip:
    """Encodes and decodes clips at one clustering setting.

    With `fixed_rate`, each clip gets as many tokens as clustering gives it, but evenly spaced.
    """

    tokenizer: Tokenizer
    clustering: ClusteringConfig
    fixed_rate: bool = False

    @classmethod
    def at(
        cls,
        tokenizer: Tokenizer,
        threshold: float | None = None,
        max_span: int | None = None,
        variant: str | None = None,
    ) -> "RoundTrip":
        return cls(tokenizer, choose_clustering(tokenizer.codec.config.clustering, threshold, None, max_span, variant))

    @property
    def name(self) -> str:
        if self.clustering.variant == "fixed":
            return f"fixed span of {self.clustering.max_span}"
        setting = f"τ={self.clustering.threshold:g}, S_max={self.clustering.max_span}"
        if self.clustering.variant != "paper":
            setting = f"{self.clustering.variant}, {setting}"
        return f"fixed rate of {setting}" if self.fixed_rate else setting

    @cached_property
    def settings(self) -> dict[str, object]:
        return {
            "weights": weights_fingerprint(self.tokenizer.codec),
            "codebook_size": self.tokenizer.codebook_size,
            **self.clustering.model_dump(),
            "fixed_rate": self.fixed_rate,
        }

    @property
    def measures(self) -> dict[str, Measure]:
        side = ["side_bitrate"] if self.tokenizer.codec.voice_size else []
        return rate_measures(ScorerIdentity.own("token count"), "token_rate", "bitrate", *side)

    @torch.no_grad()
    def encode(self, clip: Clip) -> Tokens:
        tokenizer, codec = self.tokenizer, self.tokenizer.codec
        setting = self.clustering.model_dump(include={"threshold", "max_span", "variant"})
        tokens = tokenizer.encode(clip.waveform, clip.rate, **setting)
        if not self.fixed_rate:
            return tokens
        frames, _ = codec.embed(clip.at(tokenizer.sample_rate).to(tokenizer.device))
        durations = even_durations(len(frames), len(tokens))
        codes = codec.quantizer.encode(pool(frames, durations)).cpu()
        return replace(tokens, ids=join_ids(codes, durations, tokens.codebook_size))

    def decode(self, tokens: Tokens) -> Clip:
        return Clip(self.tokenizer.decode(tokens), self.tokenizer.sample_rate)

    def rates(self, tokens: Tokens) -> Row:
        # Even durations need not be sent.
        bitrate = tokens.rate * math.log2(tokens.codebook_size) if self.fixed_rate else tokens.bitrate
        return {
            "seconds": tokens.seconds,
            "token_rate": tokens.rate,
            "bitrate": bitrate / 1000,
            "side_bitrate": len(tokens.voice) * VOICE_VALUE_BITS / tokens.seconds / 1000,
        }
