"""Decoding in overlapping windows, for long clips and for streams."""

from collections.abc import Callable

import torch
from torch import Tensor

# Attention and group norms see a whole window, so only a clip that is pushed in one piece is decoded exactly.
MAX_STEP_FRAMES = 3000
MIN_STEP_FRAMES = 40
CONTEXT_FRAMES = 120
# The convolutions and the overlap-add reach 49 frames; the first of these frames are also the cross-fade.
LOOKAHEAD_FRAMES = 56
FADE_FRAMES = 7


class WindowedRenderer:
    """Decodes each window with the frames before it, holds its end back, and fades from that into the next."""

    def __init__(self, decode: Callable[[Tensor], Tensor], hop: int) -> None:
        self._decode = decode
        self._hop = hop
        self._past: list[Tensor] = []
        self._waiting: list[Tensor] = []
        self._held = torch.zeros(0)

    def push(self, frames: Tensor) -> Tensor:
        final = [frames.new_zeros(0)]
        for step in frames.split(MAX_STEP_FRAMES) if len(frames) else []:
            self._waiting.append(step)
            if sum(map(len, self._waiting)) >= MIN_STEP_FRAMES + (0 if self._past else LOOKAHEAD_FRAMES):
                final.append(self._advance())
        return torch.cat(final)

    def finish(self, frames: Tensor | None = None) -> Tensor:
        if frames is not None and len(frames):
            self._waiting.append(frames)
        rest = torch.cat([self._advance(), self._held]) if self._waiting else self._held
        self._past, self._held = [], torch.zeros(0)
        return rest

    @torch.no_grad()
    def _advance(self) -> Tensor:
        window = torch.cat(self._past + self._waiting)
        returned_before = sum(map(len, self._past)) * self._hop - len(self._held)
        samples = self._decode(window[None])[0, returned_before:]
        if self._past:
            fade = FADE_FRAMES * self._hop
            samples[:fade] = self._held[:fade].lerp(samples[:fade], torch.linspace(0, 1, fade, device=samples.device))
        self._past, self._waiting = [window[-CONTEXT_FRAMES - LOOKAHEAD_FRAMES :]], []
        held = LOOKAHEAD_FRAMES * self._hop
        self._held = samples[-held:]
        return samples[:-held]
