"""One text being spoken: its pieces in order, with pauses between them."""

import hashlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok_tts.config import Sampling
from varstok_tts.generation.rendering import Chunk, frame_codes, made_ahead, render_chunks
from varstok_tts.generation.timing import Timeline, Timing
from varstok_tts.text.splitting import Piece
from varstok_tts.text.streaming import Passage
from varstok_tts.voices.prompt_cache import VoicePrompt

# Added to the short silence that each piece begins and ends with.
PAUSE_SECONDS = {"paragraph": 0.75, "sentence": 0.35, "clause": 0.1, "word": 0.0}


@dataclass(frozen=True)
class Script:
    """A request that has been checked."""

    pieces: list[Piece]
    prompts: dict[str | None, VoicePrompt]
    """By the speaker's name in the cast. None is the main voice."""
    sampling: Sampling
    seed: int
    speed: float
    timeline: Timeline
    passages: Iterator[Passage] | None = None
    """For a text that is still arriving. They are added to `pieces` as they are needed."""
    _seeds: list[tuple[int, ...]] = field(default_factory=list)
    _occurrences: Counter[tuple[str | None, str]] = field(default_factory=Counter)

    @property
    def has_cast(self) -> bool:
        return any(self.prompts)

    def prompt(self, index: int) -> VoicePrompt:
        return self.prompts[self.pieces[index].speaker]

    def seed_of(self, index: int) -> tuple[int, ...]:
        """A piece's seed. Of the other pieces it depends only on how often its speaker has said the same before."""
        for piece in self.pieces[len(self._seeds) : index + 1]:
            self._occurrences[piece.speaker, piece.text] += 1
            words = int.from_bytes(hashlib.sha256(piece.text.encode()).digest()[:8])
            self._seeds.append((self.seed, words, self._occurrences[piece.speaker, piece.text], piece.take))
        return self._seeds[index]

    def ready_pieces(self) -> Iterator[range]:
        """The numbers of the pieces, in runs that can be spoken without waiting for text."""
        if self.passages is None:
            yield range(len(self.pieces))
            return
        for passage in self.passages:
            if ended := passage.previous:
                self.pieces[-1] = replace(self.pieces[-1], pause=ended.pause, silence_after=ended.silence_after)
            self.pieces.extend(passage.pieces)
            self.timeline.add_text(passage.text)
            yield range(len(self.pieces) - len(passage.pieces), len(self.pieces))

    def pause_before(self, index: int) -> float:
        """The seconds of silence before a piece."""
        if index == 0:
            return self.pieces[0].silence_before
        previous = self.pieces[index - 1]
        return PAUSE_SECONDS[previous.pause] / self.speed if previous.silence_after is None else previous.silence_after


class SpeechStream(Iterator[Tensor]):
    """Chunks of speech, made little ahead of those asked for. With `overlap`, tokens are made on another core."""

    def __init__(
        self, codec: Codec, script: Script, tokens_of_piece: Callable[[int], Iterable[int]], overlap: bool = False
    ) -> None:
        self.token_count = 0
        """The tokens made so far."""
        self.progress = 0.0
        """The share of the text that has been spoken. For a text that is still arriving, it is 0."""
        self._timeline, self._samples, self._overlap = script.timeline, 0, overlap
        self._chunks = self._speak(codec, script, tokens_of_piece)

    def __next__(self) -> Tensor:
        chunk = next(self._chunks)
        self._samples += len(chunk)
        return chunk

    @property
    def timings(self) -> list[Timing]:
        """The timings so far. A word's comes no later than its sound, and a whole sentence's comes after it."""
        return self._timeline.timings()

    def close(self) -> None:
        """Stop early."""
        self._chunks.close()

    def _speak(
        self, codec: Codec, script: Script, tokens_of_piece: Callable[[int], Iterable[int]]
    ) -> Generator[Tensor, None, None]:
        for numbers in script.ready_pieces():
            chunks = (
                chunk
                for index in numbers
                for chunk in frame_codes(self._counted(tokens_of_piece(index)), codec, script.speed, index == 0)
            )
            with closing(made_ahead(chunks) if self._overlap else chunks) as made:
                yield from self._with_pauses(codec, script, numbers, made)
        self.progress = 1.0
        if seconds := script.pieces[-1].silence_after:
            yield torch.zeros(round(seconds * codec.sample_rate))

    def _with_pauses(self, codec: Codec, script: Script, numbers: range, chunks: Iterator[Chunk]) -> Iterator[Tensor]:
        spoken, characters = 0, sum(len(script.pieces[index].text) for index in numbers)
        for index in numbers:
            if seconds := script.pause_before(index):
                yield torch.zeros(round(seconds * codec.sample_rate))
            self._timeline.starts.append(self._samples / codec.sample_rate)
            voice = script.prompt(index).speaker_embedding
            yield from render_chunks(codec, chunks, voice, self._overlap, script.has_cast)
            self._timeline.ends.append(self._samples / codec.sample_rate)
            spoken += len(script.pieces[index].text)
            if script.passages is None:
                self.progress = spoken / characters

    def _counted(self, tokens: Iterable[int]) -> Iterator[int]:
        for token in tokens:
            self.token_count += 1
            yield token
