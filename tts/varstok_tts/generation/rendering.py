"""Token IDs to sound, while they are still being made."""

from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from varstok.codecs.base import Codec

FIRST_CHUNK_FRAMES = 45
LARGEST_CHUNK_FRAMES = 720
FADE_SECONDS = 0.008
LIMITER_KNEE = 0.8


@torch.no_grad()
def render(codec: Codec, ids: Iterable[int], voice: Tensor, speed: float) -> Iterator[Tensor]:
    """One piece of speech, faded at both ends."""
    renderer = codec.renderer(voice)

    def sounds() -> Iterator[Tensor]:
        for codes in _frame_codes(ids, codec.config.quantizer.codebook_size, speed):
            yield renderer.push(codec.quantizer.codebook[codes]).float().cpu()
        yield renderer.finish().float().cpu()

    yield from faded(map(limit, sounds()), codec.sample_rate)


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


def _frame_codes(ids: Iterable[int], codebook_size: int, speed: float) -> Iterator[list[int]]:
    """Each code, repeated for its duration over `speed`. Chunks start small, for a quick first sound, and grow."""
    codes: list[int] = []
    spoken, made, chunk = 0, 0, FIRST_CHUNK_FRAMES
    for token in ids:
        spoken += token // codebook_size + 1
        repeats = max(1, round(spoken / speed)) - made
        codes += [token % codebook_size] * repeats
        made += repeats
        if len(codes) >= chunk:
            yield codes
            codes, chunk = [], min(2 * chunk, LARGEST_CHUNK_FRAMES)
    if codes:
        yield codes


def limit(sound: Tensor) -> Tensor:
    """Round off the rare peak that would clip."""
    within = sound.clamp(-LIMITER_KNEE, LIMITER_KNEE)
    return within + (1 - LIMITER_KNEE) * torch.tanh((sound - within) / (1 - LIMITER_KNEE))
