"""Speech in another voice: its own tokens, decoded with the other's voice vector."""

import math
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from varstok.audio.decompression import Block, decode_blocks
from varstok.audio.reading import as_mono, check_rate, mix_down
from varstok.errors import VarstokError
from varstok.tokenizer import Tokenizer
from varstok_tts.generation.rendering import faded, limit

WINDOW_SECONDS = 120
"""The tokens of a window are relative to its own mean pitch and timbre, so it must be long for melody to be kept."""
PAUSE_SECONDS = 0.2
SILENCE_DB = -80.0
BACKGROUND_DB = -30.0

SpeechSource = str | os.PathLike[str] | tuple[Tensor | np.ndarray, int]


def convert_speech(tokenizer: Tokenizer, speech: SpeechSource, voice: Tensor) -> Iterator[Tensor]:
    """Chunks that last as long as `speech`, in bounded memory. What cannot be opened is refused at the call."""
    name = "the speech" if isinstance(speech, tuple) else speech
    blocks = _blocks(speech)
    if not (first := next(blocks, None)):
        raise VarstokError(f"{name} holds no samples; give a recording")
    rate = check_rate(first[1], name)
    return _converted(tokenizer, _windows((block for block, _ in chain([first], blocks)), rate, name), rate, voice)


def _converted(tokenizer: Tokenizer, windows: Iterable[Tensor], rate: int, voice: Tensor) -> Iterator[Tensor]:
    loudest = -math.inf
    for window in windows:
        loudest = max(loudest, level := _level(window, rate))
        # The encoder brings any window to the level of speech, and would find words in the hum of an empty room.
        if level < max(SILENCE_DB, loudest + BACKGROUND_DB):
            yield torch.zeros(max(1, round(len(window) * tokenizer.sample_rate / rate)))
        else:
            chunks = tokenizer.decode_chunks(tokenizer.encode(window, rate), voice)
            yield from faded(map(limit, chunks), tokenizer.sample_rate)


def _blocks(speech: SpeechSource) -> Iterator[Block]:
    if isinstance(speech, str | os.PathLike):
        return decode_blocks(Path(speech))
    if not isinstance(speech, tuple) or len(speech) != 2:
        raise VarstokError(f"speech cannot be a {type(speech).__name__}; give a path or (waveform, sample_rate)")
    return ((block.numpy()[:, None], speech[1]) for block in as_mono(speech[0]).split(1 << 20))


def _windows(blocks: Iterable[np.ndarray], rate: int, name: object) -> Iterator[Tensor]:
    """Mono stretches that are cut at pauses. None is under half a window, unless the whole recording is."""
    size = WINDOW_SECONDS * rate
    held: list[np.ndarray] = []
    length = 0
    for block in blocks:
        held.append(block)
        length += len(block)
        while length >= 1.5 * size:
            samples = np.concatenate(held)
            window = mix_down([samples[:size]], name)
            cut = _quietest(window, rate)
            held, length = [samples[cut:]], length - cut
            yield window[:cut]
    yield mix_down(held, name)


def _quietest(window: Tensor, rate: int) -> int:
    """In the second half, and on a sample that the tokenizer's rate has too, so that no time is lost at a cut."""
    step = rate // math.gcd(rate, 100)
    reach = math.ceil(PAUSE_SECONDS / 2 * rate / step)
    first = len(window) // 2 // step
    power = window[first * step :].unfold(0, step, step).var(dim=1)
    return (first + reach + int(power.unfold(0, 2 * reach, 1).sum(dim=1).argmin())) * step


def _level(window: Tensor, rate: int) -> float:
    """In dB, of the loudest tenths of a second. A click or two do not count."""
    step = min(len(window), rate // 10)
    power = window.unfold(0, step, step).var(dim=1, correction=0)
    return 10 * math.log10(float(power.topk(min(3, len(power))).values[-1]) + 1e-20)
