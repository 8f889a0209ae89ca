"""Token IDs to sound, while they are still being made."""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext

import torch
from torch import Tensor

from varstok.audio.limiter import limited
from varstok.codecs.base import Codec
from varstok.tokens import split_ids
from varstok_tts.generation.overlap import on_one_core

OPENING_FRAMES, LATER_OPENING_FRAMES = 45, 150
"""A piece's first chunk. Small ones give a quick first sound, but spend most of their time on context."""
FADE_SECONDS = 0.008

Chunk = tuple[list[int], bool]
"""A code for each frame, and whether the piece ends with them."""


def render(codec: Codec, ids: Iterable[int], voice: Tensor, speed: float) -> Iterator[Tensor]:
    """One piece of speech, with its peaks limited, and faded at both ends."""
    return render_chunks(codec, frame_codes(ids, codec, speed), voice)


@torch.no_grad()
def render_chunks(codec: Codec, chunks: Iterator[Chunk], voice: Tensor, one_core: bool = False) -> Iterator[Tensor]:
    """As `render`. It takes no chunk past the piece's last."""
    renderer, threads = codec.sampled_renderer(voice), on_one_core if one_core else nullcontext

    def sounds() -> Iterator[Tensor]:
        last = False
        while not last:
            codes, last = next(chunks)
            with threads():
                frames = codec.quantizer.codebook[codes]
                sound = (renderer.finish(frames) if last else renderer.push(frames)).float().cpu()
            yield sound

    yield from faded(limited(sounds(), codec.sample_rate), codec.sample_rate)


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


def frame_codes(ids: Iterable[int], codec: Codec, speed: float, first_piece: bool = True) -> Iterator[Chunk]:
    """Each code, repeated for its duration over `speed`, in chunks that grow."""
    codes: list[int] = []
    spoken, made, codebook_size = 0, 0, codec.config.quantizer.codebook_size
    chunk = OPENING_FRAMES if first_piece else LATER_OPENING_FRAMES
    for token in ids:
        code, duration = split_ids(token, codebook_size)
        spoken += duration
        repeats = max(1, round(spoken / speed)) - made
        codes += [code] * repeats
        made += repeats
        if len(codes) >= chunk:
            yield codes, False
            codes, chunk = [], min(2 * chunk, codec.stream_frames)
    yield codes, True
