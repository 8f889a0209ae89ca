"""Token IDs to sound, while they are still being made."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import copy_context
from functools import partial
from typing import Generic, TypeVar

import torch
from torch import Tensor

from varstok.audio.limiter import limited
from varstok.codecs.base import Codec
from varstok.codecs.source_filter.signal.analysis import speech_level
from varstok.devices import one_thread
from varstok.errors import VarstokError
from varstok.tokens import split_ids

# Tokens and sound on a core each. A small model's operations are too short to gain from being shared.

Item = TypeVar("Item")
AHEAD = 2

# The threads that are computing a stream just now. A stream that is paused or abandoned needs no core.
_at_work: set[int] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_at_work.clear)


def made_ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """The same items. While one is used, other threads make the next few, if other streams leave a core."""
    coming: deque[_Coming[Item]] = deque()
    # In the caller's context, so that a warning reaches the request that caused it.
    make_next: Callable[[], Item | None] = partial(copy_context().run, lambda: next(items, None))
    try:
        while True:
            with _working():
                item = coming.popleft().result() if coming else make_next()
                if item is None:
                    return
                while len(coming) < AHEAD and 2 * len(_at_work) <= torch.get_num_threads():
                    coming.append(_Coming(make_next, coming[-1] if coming else None))
            yield item
    finally:
        for each in coming:
            each.wanted = False
        for each in coming:
            if each is not threading.current_thread():  # the collector may close a stream on any thread
                each.join()


@contextmanager
def on_one_core() -> Iterator[None]:
    """Keep a stream's own work to one core, beside the thread that makes its tokens."""
    with _working(), one_thread():
        yield


@contextmanager
def _working() -> Iterator[None]:
    """A thread counts once, however these are nested."""
    entry = threading.get_ident()
    is_outermost = entry not in _at_work
    _at_work.add(entry)
    try:
        yield
    finally:
        if is_outermost:
            _at_work.discard(entry)


class _Coming(threading.Thread, Generic[Item]):
    """Makes one item after `earlier` has, and ends, so that a stream which nobody reads holds no thread."""

    def __init__(self, make: Callable[[], Item | None], earlier: threading.Thread | None) -> None:
        super().__init__(name="tokens")
        self.wanted = True
        self._make, self._earlier = make, earlier
        self._item: Item | None = None
        # This stands in a forked child, to which the thread does not pass.
        self._error: BaseException | None = VarstokError("this stream was opened before a fork; open another")
        self.start()

    def run(self) -> None:
        earlier, self._earlier = self._earlier, None
        if earlier:
            earlier.join()
        try:
            self._item = self._make() if self.wanted else None
            self._error = None
        except BaseException as error:
            self._error = error

    def result(self) -> Item | None:
        self.join()
        if self._error:
            raise self._error
        return self._item


# IDs to chunks of frames, and those to sound.

OPENING_FRAMES, LATER_OPENING_FRAMES = 45, 150
"""A piece's first chunk. Small ones give a quick first sound, but spend most of their time on context."""
FADE_SECONDS = 0.008
CAST_LEVEL_DB = -22.0
"""The RMS of speech without its pauses, which is about what a voice has by itself."""
MOST_GAIN = 30.0

Chunk = tuple[list[int], bool]
"""A code for each frame, and whether the piece ends with them."""


def render(codec: Codec, ids: Iterable[int], voice: Tensor, speed: float) -> Iterator[Tensor]:
    """One piece of speech, with its peaks limited, and faded at both ends."""
    return render_chunks(codec, frame_codes(ids, codec, speed), voice)


@torch.no_grad()
def render_chunks(
    codec: Codec, chunks: Iterator[Chunk], voice: Tensor, one_core: bool = False, level: bool = False
) -> Iterator[Tensor]:
    """As `render`. It takes no chunk past the piece's last. With `level`, the piece comes whole, at `CAST_LEVEL_DB`."""
    renderer, threads = codec.sampled_renderer(voice), on_one_core if one_core else nullcontext

    def sounds() -> Iterator[Tensor]:
        last = False
        while not last:
            codes, last = next(chunks)
            with threads():
                frames = codec.quantizer.codebook[codes]
                sound = (renderer.finish(frames) if last else renderer.push(frames)).float().cpu()
            yield sound

    yield from faded(limited([_levelled(sounds())] if level else sounds(), codec.sample_rate), codec.sample_rate)


def _levelled(sounds: Iterable[Tensor]) -> Tensor:
    """No one gain for a voice would do, since its sentences differ among themselves as much as voices do."""
    sound = torch.cat([*sounds])
    return sound * min(10 ** (CAST_LEVEL_DB / 20) / speech_level(sound), MOST_GAIN)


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
