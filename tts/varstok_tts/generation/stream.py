"""One text being spoken: its pieces in order, with pauses between them."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass

import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok_tts.config import Sampling
from varstok_tts.generation.overlap import made_ahead
from varstok_tts.generation.rendering import Chunk, frame_codes, render_chunks
from varstok_tts.generation.timing import Timeline, Timing
from varstok_tts.text.splitting import Piece
from varstok_tts.voices.prompt_cache import Prompt

# Added to the short silence that each piece begins and ends with.
PAUSE_SECONDS = {"paragraph": 0.75, "sentence": 0.35, "clause": 0.1, "word": 0.0}


@dataclass(frozen=True)
class Script:
    """A request that has been checked."""

    pieces: list[Piece]
    prompt: Prompt
    sampling: Sampling
    seed: int
    speed: float
    timeline: Timeline


class SpeechStream(Iterator[Tensor]):
    """Chunks of speech, made little ahead of those asked for. With `overlap`, tokens are made on another core."""

    def __init__(
        self, codec: Codec, script: Script, tokens_of_piece: Callable[[int], Iterable[int]], overlap: bool = False
    ) -> None:
        self.token_count = 0
        """The tokens made so far."""
        self.progress = 0.0
        """The share of the text that has been spoken."""
        self._timeline, self._samples, self._overlap = script.timeline, 0, overlap
        self._chunks = self._speak(codec, script, tokens_of_piece)

    def __next__(self) -> Tensor:
        chunk = next(self._chunks)
        self._samples += len(chunk)
        return chunk

    @property
    def timings(self) -> list[Timing]:
        """Those known so far. A word's comes no later than its sound, and a whole sentence's comes after it."""
        return self._timeline.timings()

    def close(self) -> None:
        """Stop early."""
        self._chunks.close()

    def _speak(
        self, codec: Codec, script: Script, tokens_of_piece: Callable[[int], Iterable[int]]
    ) -> Generator[Tensor, None, None]:
        chunks = (
            chunk
            for index in range(len(script.pieces))
            for chunk in frame_codes(self._counted(tokens_of_piece(index)), codec, script.speed, index == 0)
        )
        with closing(made_ahead(chunks) if self._overlap else chunks) as made:
            yield from self._with_pauses(codec, script, made)

    def _with_pauses(self, codec: Codec, script: Script, chunks: Iterator[Chunk]) -> Iterator[Tensor]:
        spoken, characters = 0, sum(len(piece.text) for piece in script.pieces)
        for piece in script.pieces:
            if piece.silence_before:
                yield torch.zeros(round(piece.silence_before * codec.sample_rate))
            self._timeline.starts.append(self._samples / codec.sample_rate)
            yield from render_chunks(codec, chunks, script.prompt.vector, self._overlap)
            self._timeline.ends.append(self._samples / codec.sample_rate)
            spoken += len(piece.text)
            self.progress = spoken / characters
            usual = PAUSE_SECONDS[piece.pause] / script.speed if spoken < characters else 0
            if seconds := usual if piece.silence_after is None else piece.silence_after:
                yield torch.zeros(round(seconds * codec.sample_rate))

    def _counted(self, tokens: Iterable[int]) -> Iterator[int]:
        for token in tokens:
            self.token_count += 1
            yield token
