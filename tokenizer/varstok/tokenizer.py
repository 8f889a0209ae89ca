"""Audio to tokens and back, on any codec."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from varstok.audio.reading import as_mono, resample
from varstok.batches import OVERFLOW, Lengths, batches, quantize_clips, refuse_batch, unpadded
from varstok.clustering import checked_durations, segmenter
from varstok.codecs.base import Codec
from varstok.compatibility import ShippedTokenizers
from varstok.config import ClusteringConfig
from varstok.devices import pick_device, survive_forks
from varstok.errors import VarstokError
from varstok.files.overwriting import check_named
from varstok.model_folder import (
    CONFIG_FILE,
    WEIGHTS_FILE,
    find_model,
    load_codec,
    read_config,
    save_codec,
    shipped_tokenizers,
)
from varstok.quantizer import quantize_spans
from varstok.token_rate import threshold_for_rate
from varstok.tokens import Tokens, as_row, split_ids

# How much is quantized, or handed to the renderer, at a time.
BLOCK_TOKENS = 1024
BLOCK_FRAMES = 3000
LONGEST_BATCHED_SECONDS = 40
STREAM_STEPS = 5
"""A stream of IDs is decoded in this many steps for each of the codec's `stream_frames`, to be heard sooner."""


class Tokenizer:
    """Turns speech into variable-rate tokens and back. Make one with `Tokenizer.load`. It can be pickled.

    Attributes:
        sample_rate: The rate of the audio that it decodes. Audio at any other rate is resampled to it.
        frame_rate: Frames a second, before clustering.
        codebook_size, max_span, threshold: K, S_max and τ.
        identity: Sixteen hex digits that name what its IDs mean.

    Example:
        >>> tokenizer = Tokenizer.load()
        >>> tokens = tokenizer.encode(torch.randn(24_000) / 10, 24_000)
        >>> tokenizer.decode(tokens).shape
        torch.Size([24000])
    """

    def __init__(self, codec: Codec) -> None:
        survive_forks()
        self.codec = codec.eval()
        self.identity = codec.identity
        self.sample_rate = codec.sample_rate
        self.frame_rate = codec.frame_rate
        self.codebook_size = codec.config.quantizer.codebook_size
        self.max_span = codec.config.clustering.max_span
        self.threshold = codec.config.clustering.threshold
        self._shipped = ShippedTokenizers(shipped_tokenizers())
        self._folder: Path | None = None

    @classmethod
    def load(cls, model: str | Path | None = None, device: str = "cpu", fast: bool = False) -> "Tokenizer":
        """Load a tokenizer.

        Args:
            model: A tokenizer's folder, a TTS model's, or a hub id. Without it, the shipped tokenizer.
            device: "cpu", "cuda", "cuda:1", "mps" or "auto".
            fast: Run the networks at the lowest precision that is quicker on this device.

        Returns:
            The tokenizer.

        Example:
            >>> tokenizer = Tokenizer.load("small", fast=True)
        """
        folder = find_model(model).absolute()
        codec = load_codec(folder).to(pick_device(device))
        if fast:
            codec.accelerate()
        tokenizer = cls(codec)
        tokenizer._folder = folder
        return tokenizer

    def save(self, folder: str | Path, force: bool = False) -> None:
        """Write a model folder, which `Tokenizer.load` and `--model` take.

        A fast tokenizer no longer holds its exact weights, so it writes those of the folder that it came from.

        Args:
            folder: It is made if need be. A tokenizer that it holds is replaced.
            force: Replace any other model that it holds, too.

        Example:
            >>> tokenizer.save("my-tokenizer")
            >>> Tokenizer.load("my-tokenizer").identity == tokenizer.identity
            True
        """
        folder, codec = Path(folder).expanduser(), self.codec
        check_named(folder / CONFIG_FILE, rb'[^{]{0,9}\{.*"kind":\s*"(tokenizer|tts)"', force=force)
        check_named(folder / WEIGHTS_FILE, rb'.{8}\{"__metadata__":\{[^}]*"sha256', force=force)
        if not force and (folder / CONFIG_FILE).exists() and read_config(folder)[0] != "tokenizer":
            raise VarstokError(f"{folder} holds a TTS model; save the tokenizer in another folder")
        if codec.precision != "float32":
            exact = load_codec(self._folder) if self._folder else None
            if exact is None or exact.identity != self.identity:
                raise VarstokError(f"this tokenizer runs in {codec.precision}; save one from `Tokenizer.load(model)`")
            codec = exact
        save_codec(codec, folder)

    @property
    def device(self) -> torch.device:
        """Where the networks run."""
        return self.codec.quantizer.codebook.device

    @property
    def codebook(self) -> Tensor:
        """A copy of the (K, dimensions) code vectors, on the tokenizer's device. `Tokens.codes` are its rows."""
        return self.codec.quantizer.codebook.detach().clone()

    @torch.no_grad()
    def encode(
        self,
        waveform: Tensor | np.ndarray,
        sample_rate: int,
        *,
        threshold: float | None = None,
        rate: float | None = None,
        max_span: int | None = None,
        variant: str | None = None,
        durations: Tensor | np.ndarray | Sequence[int] | None = None,
    ) -> Tokens:
        """Tokenize one clip of any length.

        Args:
            waveform: (samples,), (channels, samples) or (samples, channels). Channels are mixed down, and what
                looks like a batch is refused. Floats run from −1 to 1, and integers over their type's range.
            sample_rate: The waveform's own.
            threshold: τ, from 0 to 1, in place of the model's. A higher one gives more tokens.
            rate: Tokens a second. The threshold that gives this rate is found for the clip.
            max_span: S_max, in place of the model's.
            variant: "paper", "released", "optimal" or "fixed", in place of the model's. See `varstok.cluster`.
            durations: A segmentation to use in place of clustering. Each is from 1 to `max_span` frames, and they add
                up to the clip's frames: its seconds times `frame_rate`, rounded up.

        Returns:
            The clip's `Tokens`.

        Example:
            >>> tokens = tokenizer.encode(torch.randn(16_000) / 10, 16_000, max_span=1)
            >>> tokens.rate
            75.0
        """
        refuse_batch(waveform)
        clustering = choose_clustering(self.codec.config.clustering, threshold, rate, max_span, variant)
        waveform = self._prepared(waveform, sample_rate)
        if durations is None:
            return self._encode_frames(*self.codec.embed(waveform), len(waveform), clustering, rate)
        if (threshold, rate, variant) != (None, None, None):
            raise VarstokError("durations take the place of clustering; give no threshold, rate or variant with them")
        row, length = as_row(durations, "durations"), torch.tensor([math.ceil(len(waveform) / self.codec.hop)])
        (spans,) = checked_durations(row[None], length, clustering.max_span)
        frames, voice = self.codec.embed(waveform)
        return self._tokens(self._quantize(frames, spans[spans > 0]), voice, len(waveform), clustering)

    @torch.no_grad()
    def encode_batch(
        self,
        waveforms: Tensor | np.ndarray | Iterable[Tensor | np.ndarray],
        sample_rate: int,
        *,
        threshold: float | None = None,
        rate: float | None = None,
        max_span: int | None = None,
        variant: str | None = None,
        lengths: Lengths | None = None,
    ) -> list[Tokens]:
        """Tokenize several clips. Up to rounding, each gets the tokens that it would get alone.

        Args:
            waveforms: Clips of any lengths, or a padded (batch, samples) or (batch, channels, samples) tensor.
            sample_rate, threshold, rate, max_span, variant: As in `encode`.
            lengths: The number of samples in each clip, before its padding. A tensor that looks padded needs them.

        Returns:
            A list with each clip's `Tokens`.

        Example:
            >>> batch = Tokenizer.load().encode_batch(torch.randn(2, 16_000) / 10, 16_000, lengths=[16_000, 8_000])
            >>> [tokens.seconds for tokens in batch]
            [1.0, 0.5]
        """
        clustering = choose_clustering(self.codec.config.clustering, threshold, rate, max_span, variant)
        clips, tokens = (self._prepared(each, sample_rate) for each in unpadded(waveforms, lengths)), []
        for batch in batches(clips, lambda clip: len(clip) / self.sample_rate, self.device):
            for result in self._encode_together(batch, clustering, rate):
                if isinstance(result, VarstokError):
                    raise result
                tokens.append(result)
        return tokens

    def features(self, tokens: Tokens | Tensor | Sequence[int]) -> Tensor:
        """The code vector of each frame, which is what the decoder reads.

        Args:
            tokens: `Tokens` of this tokenizer, or one row of its IDs.

        Returns:
            A (frames, dimensions) tensor on the tokenizer's device, with `frame_rate` rows a second.

        Example:
            >>> tokenizer.features([5, 4097]).shape
            torch.Size([3, 8])
        """
        tokens = tokens if isinstance(tokens, Tokens) else self._from_ids(tokens)
        self._check(tokens)
        return self.codec.quantizer.codebook[tokens.codes.repeat_interleave(tokens.durations).to(self.device)]

    def decode(self, tokens: Tokens | Tensor | Sequence[int], voice: Tensor | Sequence[float] | None = None) -> Tensor:
        """Turn tokens back into sound.

        Args:
            tokens: `Tokens`, or one row of IDs.
            voice: A speaker embedding in place of the tokens' own. Bare IDs need one if the model has them.

        Returns:
            A 1-D waveform at `sample_rate`, on the CPU. It is as long as the clip, or for bare IDs as their frames.

        Example:
            >>> waveform = tokenizer.decode(tokens)
            >>> start = tokenizer.decode(tokens.ids[:10], tokens.voice)
        """
        if not isinstance(tokens, Tokens):
            tokens = self._maker_of(voice)._from_ids(tokens)
        chunks = self.decode_chunks(tokens, voice)
        waveform, done = torch.empty(tokens.samples), 0
        for chunk in chunks:
            waveform[done : done + len(chunk)] = chunk
            done += len(chunk)
        return waveform

    def decode_batch(
        self,
        tokens: Iterable[Tokens | Tensor | Sequence[int]],
        voices: Iterable[Tensor | Sequence[float] | None] | None = None,
    ) -> list[Tensor]:
        """Decode several clips. They are not padded together, so each is exactly what `decode` gives.

        Args:
            tokens: Each clip's `Tokens`, or its IDs.
            voices: Each clip's speaker embedding, or None for the tokens' own.

        Returns:
            A list of 1-D waveforms.

        Example:
            >>> whole, start = tokenizer.decode_batch([tokens, tokens.ids[:10]], [None, tokens.voice])
        """
        if isinstance(tokens, Tokens):
            raise VarstokError("these are the tokens of one clip; give a list of such, or use `decode`")
        clips = list(tokens)
        voices = [None] * len(clips) if voices is None else list(voices)
        if len(voices) != len(clips):
            raise VarstokError(f"there are {len(clips)} clips and {len(voices)} voices; give one for each clip")
        return [self.decode(clip, voice) for clip, voice in zip(clips, voices, strict=True)]

    def decode_chunks(self, tokens: Tokens, voice: Tensor | Sequence[float] | None = None) -> Iterator[Tensor]:
        """Decode piece by piece, for audio too long to hold. Bad tokens are refused at the call.

        Args:
            tokens, voice: As in `decode`, but for bare IDs.

        Returns:
            An iterator of 1-D waveforms, which join to the result of `decode`.

        Example:
            >>> sum(len(chunk) for chunk in tokenizer.decode_chunks(tokens)) == tokens.samples
            True
        """
        voice = tokens.voice if voice is None else as_row(voice, "voice").float()
        decoder, tokens = self._shipped.decoder_for(self, tokens, voice)
        decoder._check(tokens)
        decoder._check_voice(voice)
        return decoder._render(
            tokens.codes.repeat_interleave(tokens.durations).split(BLOCK_FRAMES), voice, tokens.samples
        )

    def decode_stream(
        self, ids: Iterable[int | Tensor | Sequence[int]], voice: Tensor | Sequence[float] | None = None
    ) -> Iterator[Tensor]:
        """Decode IDs as they come, as from a language model, with no clicks between the pieces.

        Args:
            ids: Single IDs, or rows of them. A bad one is refused when it comes.
            voice: The speaker embedding, if the model has them.

        Returns:
            An iterator of 1-D waveforms, as long in all as what `decode` gives. The shipped tokenizer gives the same
            samples too, up to rounding. The paper's decoder attends to a whole clip, and here hears only a window.

        Example:
            >>> pieces = tokenizer.decode_stream(iter(tokens.ids.tolist()), tokens.voice)
            >>> sum(len(piece) for piece in pieces) == int(tokens.durations.sum()) * tokens.hop
            True
        """
        if not isinstance(ids, Iterable):
            raise VarstokError(f"a {type(ids).__name__} is no stream of IDs; give an iterable of them, or use `decode`")
        decoder, embedding = self._maker_of(voice), as_row(() if voice is None else voice, "voice")
        decoder._check_voice(embedding)
        return decoder._render(decoder._arriving_codes(ids), embedding)

    def _maker_of(self, voice: Tensor | Sequence[float] | None) -> "Tokenizer":
        return self if voice is None else self._shipped.maker_of_voice(self, as_row(voice, "voice"))

    def _arriving_codes(self, ids: Iterable[int | Tensor | Sequence[int]]) -> Iterator[Tensor]:
        """Each frame's code, in blocks that are worth a pass of the decoder."""
        codes: list[int] = []
        for item in ids:
            row = as_row(item, "ids")
            if row.numel():
                tokens = self._from_ids(row.reshape(-1) if row.shape[:-1].numel() == 1 else row)
                tokens.check()
                codes += tokens.codes.repeat_interleave(tokens.durations).tolist()
            if len(codes) * STREAM_STEPS >= self.codec.stream_frames:
                yield from torch.tensor(codes).split(BLOCK_FRAMES)
                codes = []
        if codes:
            yield torch.tensor(codes)

    def _prepared(self, waveform: Tensor | np.ndarray, sample_rate: int) -> Tensor:
        return resample(as_mono(waveform), sample_rate, self.sample_rate).to(self.device)

    @torch.no_grad()
    def _encode_together(
        self, clips: Sequence[Tensor], clustering: ClusteringConfig, rate: float | None
    ) -> Iterator[Tokens | VarstokError]:
        """Prepared clips. A long one is embedded alone, and the search for a rate goes clip by clip."""
        short = [len(clip) <= LONGEST_BATCHED_SECONDS * self.sample_rate for clip in clips]
        embedded = self.codec.embed_batch(list(compress(clips, short)))
        together = iter(embedded)
        quantized = iter(
            quantize_clips(self.codec.quantizer, [] if rate else [each[0] for each in embedded], clustering)
        )
        for clip, batched in zip(clips, short, strict=True):
            frames, voice = next(together) if batched else self.codec.embed(clip)
            try:
                if not batched or rate:
                    yield self._encode_frames(frames, voice, len(clip), clustering, rate)
                elif isinstance(ids := next(quantized), VarstokError):
                    yield ids
                else:
                    yield self._tokens(ids, voice, len(clip), clustering)
            except VarstokError as error:
                yield error

    def _encode_frames(
        self, frames: Tensor, voice: Tensor, samples: int, clustering: ClusteringConfig, rate: float | None
    ) -> Tokens:
        durations = segmenter(frames, clustering, self.codec.quantizer.codebook)
        if rate is not None:
            clustering = clustering.replace(threshold=threshold_for_rate(durations, rate, samples / self.sample_rate))
        return self._tokens(self._quantize(frames, durations(clustering.threshold)), voice, samples, clustering)

    def _quantize(self, frames: Tensor, durations: Tensor) -> Tensor:
        blocks = durations.split(BLOCK_TOKENS)
        spans = frames.split([int(block.sum()) for block in blocks])
        ids = []
        for span, block in zip(spans, blocks, strict=True):
            if not span.isfinite().all():
                raise VarstokError(OVERFLOW)
            ids.append(quantize_spans(self.codec.quantizer, span[None], block[None]).ids[0].cpu())
        return torch.cat(ids)

    def _tokens(self, ids: Tensor, voice: Tensor, samples: int, clustering: ClusteringConfig) -> Tokens:
        return Tokens(
            ids=ids,
            codebook_size=self.codebook_size,
            max_span=clustering.max_span,
            samples=samples,
            sample_rate=self.sample_rate,
            hop=self.codec.hop,
            model=self.identity,
            threshold=0.0 if clustering.variant == "fixed" else clustering.threshold,
            voice=voice.float().cpu(),
        )

    def _from_ids(self, ids: Tensor | Sequence[int]) -> Tokens:
        ids = as_row(ids, "ids")
        samples = int(split_ids(ids.long(), self.codebook_size)[1].sum()) * self.codec.hop
        return self._tokens(ids, torch.zeros(0), samples, self.codec.quantizer.clustering)

    def _check(self, tokens: Tokens) -> None:
        made_by = (tokens.model, tokens.codebook_size, tokens.sample_rate, tokens.hop)
        if made_by != (self.identity, self.codebook_size, self.sample_rate, self.codec.hop):
            raise VarstokError(
                f"these tokens come from another model ({tokens.model}, not {self.identity}); "
                "use the model that made them"
            )
        tokens.check()

    def _check_voice(self, voice: Tensor) -> None:
        if voice.shape != (self.codec.voice_size,) or not voice.isfinite().all():
            raise VarstokError(
                f"this model decodes with a speaker embedding of {self.codec.voice_size} finite values; "
                "pass the `.voice` of tokens that it encoded"
            )

    @torch.no_grad()
    def _render(self, blocks: Iterable[Tensor], voice: Tensor, samples: int = sys.maxsize) -> Iterator[Tensor]:
        """Blocks of each frame's code → at most so many samples."""
        renderer, codebook = self.codec.renderer(voice.to(self.device)), self.codec.quantizer.codebook
        for block in chain(blocks, [None]):
            chunk = (renderer.finish() if block is None else renderer.push(codebook[block.to(self.device)]))[:samples]
            samples -= len(chunk)
            if len(chunk):
                yield chunk.float().cpu()


def choose_clustering(
    default: ClusteringConfig,
    threshold: float | None,
    rate: float | None,
    max_span: int | None,
    variant: str | None = None,
) -> ClusteringConfig:
    """`default` with the caller's choices, which are refused if they make no sense."""
    if threshold is not None and rate is not None:
        raise VarstokError("a threshold and a rate were both given; give one, as the rate decides the threshold")
    if rate is not None and not 0 < rate < math.inf:
        raise VarstokError(f"the rate is {rate}; give a positive number of tokens a second")
    if (variant or default.variant) == "fixed" and (rate is not None or threshold not in (None, default.threshold)):
        raise VarstokError("these tokens have a fixed rate, so no threshold or rate applies; change the maximum span")
    changes = {"threshold": threshold, "max_span": max_span, "variant": variant}
    return default.replace(**{name: value for name, value in changes.items() if value is not None})
