"""Voice conversion: a recording's own tokens, decoded with another voice's speaker embedding."""

import math
import os
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.audio.limiter import limited
from varstok.audio.reading import Block, as_mono, check_rate, decode_blocks, mix_down, resample
from varstok.errors import VarstokError
from varstok.tokenizer import Tokenizer
from varstok_tts.generation.rendering import faded
from varstok_tts.voices.activity import FRAME_RATE, speech_probabilities

WINDOW_SECONDS = 120
"""The tokens of a window are relative to its own mean pitch and timbre, so it must be long for melody to be kept."""
PAUSE_SECONDS = 0.2
STEPS_PER_SECOND = 10
BACKGROUND_BELOW_DB = 40.0
SILENCE_DB, NEVER_SILENCE_DB = -80.0, -50.0
_BANG_ABOVE_DB = 15.0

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
    """Long silences are kept from the encoder, which would raise them to the level of speech and find words there."""
    step, loudest = tokenizer.sample_rate // STEPS_PER_SECOND, -math.inf
    for window in (resample(each, rate, tokenizer.sample_rate) for each in windows):
        levels = torch.stack([10 * part.var(correction=0).log10() for part in window.split(step)])
        loudest = max(loudest, float(levels.max()))
        loud = levels > min(max(loudest - BACKGROUND_BELOW_DB, SILENCE_DB), NEVER_SILENCE_DB)
        if (~_near(loud) & (levels > SILENCE_DB)).any():
            loud |= _speech_among(window, ~loud, tokenizer.sample_rate) & (levels > SILENCE_DB)
        kept, converted = _near(loud).repeat_interleave(step)[: len(window)], torch.zeros(len(window))
        if kept.any():
            window = _without_bangs(window, levels, _near(loud), tokenizer.sample_rate)
            sound = tokenizer.decode(tokenizer.encode(window[kept], tokenizer.sample_rate), voice)
            converted[kept] = torch.cat([*limited([sound], tokenizer.sample_rate)])
        for stretch in converted.split(kept.unique_consecutive(return_counts=True)[1].tolist()):
            yield from faded([stretch], tokenizer.sample_rate)


def _near(steps: Tensor) -> Tensor:
    """The steps that are within a second of these."""
    return functional.max_pool1d(steps[None].float(), 2 * STEPS_PER_SECOND + 1, 1, STEPS_PER_SECOND)[0].bool()


def _speech_among(window: Tensor, steps: Tensor, rate: int) -> Tensor:
    """Which of these `steps` hold speech. Level cannot tell, after a clap or a speaker who is much louder."""
    alone = window * steps.repeat_interleave(rate // STEPS_PER_SECOND)[: len(window)]
    frames, per_step = torch.from_numpy(speech_probabilities(alone, rate)), FRAME_RATE // STEPS_PER_SECOND
    return functional.pad(frames, (0, len(steps) * per_step - len(frames))).view(-1, per_step).mean(1) > 0.5


def _without_bangs(window: Tensor, levels: Tensor, kept: Tensor, rate: int) -> Tensor:
    """Turn down a clap or a knock, which the encoder would take for the level of the speech."""
    ceiling = float(levels[kept].clamp(min=SILENCE_DB).quantile(0.95)) + _BANG_ABOVE_DB
    bangs = levels > ceiling
    if not bangs.any() or _speech_among(window, bangs, rate).any():
        return window
    gains = 10 ** ((ceiling - levels).clamp(max=0) / 20)
    return window * gains.repeat_interleave(rate // STEPS_PER_SECOND)[: len(window)]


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
    """The quietest sample in the window's second half that the tokenizer's rate has too, so a cut loses no time."""
    step = rate // math.gcd(rate, 100)
    reach = math.ceil(PAUSE_SECONDS / 2 * rate / step)
    first = len(window) // 2 // step
    power = window[first * step :].unfold(0, step, step).var(dim=1)
    return (first + reach + int(power.unfold(0, 2 * reach, 1).sum(dim=1).argmin())) * step
