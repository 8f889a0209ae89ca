"""Audio to tokens and back, on any codec."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from varstok.audio.reading import as_mono, resample
from varstok.clustering import Peaks
from varstok.codecs.base import Codec
from varstok.config import ClusteringConfig
from varstok.errors import VarstokError
from varstok.files.model_folder import load_codec, shipped_tokenizers
from varstok.support.hardware import pick_device
from varstok.token_rate import threshold_for_rate
from varstok.tokens import Tokens, split_ids

# How much is quantized, or handed to the renderer, at a time.
BLOCK_TOKENS = 1024
BLOCK_FRAMES = 3000
BATCH_CLIPS, LONGEST_BATCHED_SECONDS = 16, 40


class Tokenizer:
    def __init__(self, codec: Codec) -> None:
        self.codec = codec.eval()
        self.identity = codec.identity
        self.sample_rate = codec.sample_rate
        self.frame_rate = codec.frame_rate
        self.codebook_size = codec.config.quantizer.codebook_size
        self.max_span = codec.config.clustering.max_span
        self.threshold = codec.config.clustering.threshold
        self._others: dict[str, Tokenizer] = {}

    @classmethod
    def load(cls, model: str | Path | None = None, device: str = "cpu", fast: bool = False) -> "Tokenizer":
        """Load the shipped model, a model folder or a hub id. `fast` trades some accuracy for speed."""
        codec = load_codec(model).to(pick_device(device))
        if fast:
            codec.accelerate()
        return cls(codec)

    @property
    def device(self) -> torch.device:
        return self.codec.quantizer.codebook.device

    @torch.no_grad()
    def encode(
        self,
        waveform: Tensor | np.ndarray,
        sample_rate: int,
        *,
        threshold: float | None = None,
        rate: float | None = None,
        max_span: int | None = None,
    ) -> Tokens:
        """Tokenize a clip of any length, at the model's threshold, at `threshold`, or at `rate` tokens a second."""
        clustering = choose_clustering(self.codec.config.clustering, threshold, rate, max_span)
        waveform = self._prepared(waveform, sample_rate)
        return self._encode_frames(*self.codec.embed(waveform), len(waveform), clustering, rate)

    @torch.no_grad()
    def encode_batch(
        self,
        waveforms: Iterable[Tensor | np.ndarray],
        sample_rate: int,
        *,
        threshold: float | None = None,
        rate: float | None = None,
        max_span: int | None = None,
    ) -> list[Tokens]:
        """Tokenize clips of any lengths. None is padded, so each gets the tokens that it would get alone."""
        clustering = choose_clustering(self.codec.config.clustering, threshold, rate, max_span)
        clips, tokens = (self._prepared(each, sample_rate) for each in waveforms), []
        while batch := list(islice(clips, BATCH_CLIPS)):
            short = [len(clip) <= LONGEST_BATCHED_SECONDS * self.sample_rate for clip in batch]
            together = iter(self.codec.embed_batch(list(compress(batch, short))) if any(short) else [])
            for clip, batched in zip(batch, short, strict=True):
                embedded = next(together) if batched else self.codec.embed(clip)
                tokens.append(self._encode_frames(*embedded, len(clip), clustering, rate))
        return tokens

    def decode(self, tokens: Tokens | Tensor | Sequence[int], voice: Tensor | None = None) -> Tensor:
        """Tokens or bare IDs → a 1-D waveform on the CPU.

        `voice` replaces the speaker embedding of `tokens`. Bare IDs need one if the model has speaker embeddings.
        """
        if not isinstance(tokens, Tokens):
            tokens = self._for_voice(voice)._from_ids(tokens)
        chunks = self.decode_chunks(tokens, voice)
        waveform, done = torch.empty(tokens.samples), 0
        for chunk in chunks:
            waveform[done : done + len(chunk)] = chunk
            done += len(chunk)
        return waveform

    def decode_chunks(self, tokens: Tokens, voice: Tensor | None = None) -> Iterator[Tensor]:
        """The result of `decode` piece by piece, for audio too long to hold. Bad tokens are refused at the call."""
        voice = tokens.voice if voice is None else torch.as_tensor(voice, dtype=torch.float32)
        maker, decoder = self._with_identity(tokens.model), self._for_voice(voice)
        if maker is not decoder and voice.shape == (decoder.codec.voice_size,):
            tokens, maker = decoder.encode(maker.decode(tokens), maker.sample_rate), decoder
        maker._check(tokens, voice)
        return maker._render(tokens, voice)

    def _with_identity(self, identity: str) -> "Tokenizer":
        """A shipped tokenizer also decodes for those that other releases shipped."""
        if identity == self.identity or not {identity, self.identity} <= shipped_tokenizers().keys():
            return self
        if identity not in self._others:
            self._others[identity] = Tokenizer(load_codec(shipped_tokenizers()[identity]).to(self.device))
        return self._others[identity]

    def _for_voice(self, voice: Tensor | None) -> "Tokenizer":
        """A speaker embedding does not say which of those made it, but its size does."""
        if voice is None:
            return self
        known = map(self._with_identity, [self.identity, *shipped_tokenizers()])
        return next((each for each in known if torch.as_tensor(voice).shape == (each.codec.voice_size,)), self)

    def _prepared(self, waveform: Tensor | np.ndarray, sample_rate: int) -> Tensor:
        return resample(as_mono(waveform), sample_rate, self.sample_rate).to(self.device)

    def _encode_frames(
        self, frames: Tensor, voice: Tensor, samples: int, clustering: ClusteringConfig, rate: float | None
    ) -> Tokens:
        peaks = Peaks.find(frames[None], clustering)
        threshold = (
            clustering.threshold if rate is None else threshold_for_rate(peaks, rate, samples / self.sample_rate)
        )
        (durations,) = peaks.durations(threshold)
        return self._tokens(self._quantize(frames, durations), voice, samples, clustering.max_span, threshold)

    def _quantize(self, frames: Tensor, durations: Tensor) -> Tensor:
        blocks = durations.split(BLOCK_TOKENS)
        spans = frames.split([int(block.sum()) for block in blocks])
        ids = []
        for span, block in zip(spans, blocks, strict=True):
            if not span.isfinite().all():
                raise VarstokError("the encoder overflowed on this audio; scale its samples to between -1 and 1")
            ids.append(self.codec.quantizer(span[None], durations=block[None]).ids[0].cpu())
        return torch.cat(ids)

    def _tokens(self, ids: Tensor, voice: Tensor, samples: int, max_span: int, threshold: float) -> Tokens:
        return Tokens(
            ids=ids,
            codebook_size=self.codebook_size,
            max_span=max_span,
            samples=samples,
            sample_rate=self.sample_rate,
            hop=self.codec.hop,
            model=self.identity,
            threshold=0.0 if self.codec.config.clustering.variant == "fixed" else threshold,
            voice=voice.float().cpu(),
        )

    def _from_ids(self, ids: Tensor | Sequence[int]) -> Tokens:
        try:
            ids = torch.as_tensor(ids).cpu()
        except (TypeError, ValueError, RuntimeError) as error:
            raise VarstokError("cannot decode this; give Tokens, or one row of integer IDs") from error
        samples = int(split_ids(ids.long(), self.codebook_size)[1].sum()) * self.codec.hop
        return self._tokens(ids, torch.zeros(0), samples, self.max_span, self.threshold)

    def _check(self, tokens: Tokens, voice: Tensor) -> None:
        made_by = (tokens.model, tokens.codebook_size, tokens.sample_rate, tokens.hop)
        if made_by != (self.identity, self.codebook_size, self.sample_rate, self.codec.hop):
            raise VarstokError(
                f"these tokens come from another model ({tokens.model}, not {self.identity}); "
                "decode them with the model that made them"
            )
        tokens.check()
        if voice.shape != (self.codec.voice_size,) or not voice.isfinite().all():
            raise VarstokError(
                f"this model decodes with a speaker embedding of {self.codec.voice_size} finite values; "
                "pass the `.voice` of tokens that it encoded"
            )

    @torch.no_grad()
    def _render(self, tokens: Tokens, voice: Tensor) -> Iterator[Tensor]:
        renderer = self.codec.renderer(voice.to(self.device))
        codes = tokens.codes.repeat_interleave(tokens.durations).to(self.device)
        missing = tokens.samples
        for block in [*codes.split(BLOCK_FRAMES), None]:
            chunk = renderer.finish() if block is None else renderer.push(self.codec.quantizer.codebook[block])
            chunk = chunk[:missing]
            missing -= len(chunk)
            if len(chunk):
                yield chunk.float().cpu()


def choose_clustering(
    default: ClusteringConfig, threshold: float | None, rate: float | None, max_span: int | None
) -> ClusteringConfig:
    """`default` with the caller's choices, which are refused if they make no sense."""
    if threshold is not None and rate is not None:
        raise VarstokError("a threshold and a rate were both given; give one, as the rate decides the threshold")
    if rate is not None and not 0 < rate < math.inf:
        raise VarstokError(f"the rate is {rate}; give a positive number of tokens a second")
    if default.variant == "fixed" and (rate is not None or threshold not in (None, default.threshold)):
        raise VarstokError("this tokenizer has a fixed rate, so no threshold or rate applies; change the maximum span")
    changes = {"threshold": threshold, "max_span": max_span}
    return default.replace(**{name: value for name, value in changes.items() if value is not None})
