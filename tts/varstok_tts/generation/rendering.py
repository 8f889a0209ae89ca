"""Token IDs to sound, while they are still being made."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext

import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok_tts.generation.overlap import made_ahead, one_thread

FIRST_CHUNK_FRAMES = 45
FADE_SECONDS = 0.008
LIMITER_KNEE = 0.8


@torch.no_grad()
def render(codec: Codec, ids: Iterable[int], voice: Tensor, speed: float, overlap: bool = False) -> Iterator[Tensor]:
    """One piece of speech, faded at both ends. With `overlap`, `ids` are made meanwhile, on another core."""
    renderer, chunks = codec.sampled_renderer(voice), _frame_codes(ids, codec, speed)
    threads = one_thread if overlap else nullcontext

    def sounds() -> Iterator[Tensor]:
        for codes, last in made_ahead(chunks) if overlap else chunks:
            with threads():
                frames = codec.quantizer.codebook[codes]
                sound = limit((renderer.finish(frames) if last else renderer.push(frames)).float().cpu())
            yield sound

    yield from faded(sounds(), codec.sample_rate)


def faded(sounds: Iterable[Tensor], sample_rate: int) -> Iterator[Tensor]:
    """Faded at both ends, so that they join others with no click. No chunk is empty."""
    fade = torch.linspace(0, 1, round(FADE_SECONDS * sample_rate))
    held, started = torch.zeros(0), False
    for sound in sounds:
        held = torch.cat([held, sound])
        if len(held) > 2 * len(fade):
            if not started:
                held[: len(fade)] *= fade
            ready, held, started = held[: -len(fade)], held[-len(fade) :], True
            yield ready
    if len(held):
        yield held * torch.linspace(1, 0, len(held))


def _frame_codes(ids: Iterable[int], codec: Codec, speed: float) -> Iterator[tuple[list[int], bool]]:
    """Each code, repeated for its duration over `speed`, in chunks, each with whether it is the last.

    They start small, for a quick first sound, and grow.
    """
    codes: list[int] = []
    spoken, made, chunk, codebook_size = 0, 0, FIRST_CHUNK_FRAMES, codec.config.quantizer.codebook_size
    for token in ids:
        spoken += token // codebook_size + 1
        repeats = max(1, round(spoken / speed)) - made
        codes += [token % codebook_size] * repeats
        made += repeats
        if len(codes) >= chunk:
            yield codes, False
            codes, chunk = [], min(2 * chunk, codec.stream_frames)
    yield codes, True


def limit(sound: Tensor) -> Tensor:
    """Round off the rare peak that would clip."""
    within = sound.clamp(-LIMITER_KNEE, LIMITER_KNEE)
    return within + (1 - LIMITER_KNEE) * torch.tanh((sound - within) / (1 - LIMITER_KNEE))
