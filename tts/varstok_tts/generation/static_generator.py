"""Generation in steps of fixed shapes that read nothing back. On an NVIDIA GPU each is replayed as a CUDA graph."""

import math
import threading
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from varstok_tts.config import Sampling
from varstok_tts.generation.cuda_graphs import queueing, read_later, replayable
from varstok_tts.generation.sampling import Progress, Rules, choose, kept_tokens, most_steps, start, uniforms
from varstok_tts.generation.static_transformer import StaticTransformer
from varstok_tts.models.base import Plan, Seeds, SpeechModel

STEPS_PER_READ = 8
"""As many again are queued while the host waits, so the device never idles, and few are wasted after the end."""
LENGTH_STEP = 128
"""Attention reads the cache up to a multiple of this, and each such length has its graph."""
FIRST_CAPACITY, CAPACITY_STEP = 1024, 512
"""A prompt and a long sentence fit the first. A cache that grows loses its graphs."""
FEWEST_STEPS = 4096
PREFILL_ROWS = 16
MOST_ROWS, FEWER_ROWS = 64, 16
IDLE_BATCHES, IDLE_BYTES = 12, 4 << 30


class BatchShape(NamedTuple):
    rows: int
    steps: int
    kept_tokens: int
    has_timeline: bool


class StaticGenerator:
    """Keeps the buffers and graphs of finished batches for later ones. Threads may share it."""

    def __init__(self, model: SpeechModel, precision: str = "float32") -> None:
        self.precision, self._device = precision, model.device
        self.leaves_a_core = self._device.type != "cpu"
        self._codebook_size, self._eos = model.codebook_size, model.eos
        with queueing(self._device):
            self._transformer = StaticTransformer(model, getattr(torch, precision))
        self._idle: list[StaticBatch] = []
        self._lock = threading.RLock()  # the collector may close an abandoned stream while it is held

    @property
    def batch_rows(self) -> int:
        """Many, where their cache would take under a third of the GPU at twice its first size."""
        if self._device.type != "cuda":
            return FEWER_ROWS
        size = self._transformer.config
        cache_bytes = MOST_ROWS * 2 * FIRST_CAPACITY * 2 * size.layers * size.width * self._transformer.dtype.itemsize
        fits = 3 * cache_bytes < torch.cuda.get_device_properties(self._device).total_memory
        return MOST_ROWS if fits else FEWER_ROWS

    def __call__(
        self, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds
    ) -> Generator[list[int], None, None]:
        steps = most_steps(plans)
        shape = BatchShape(
            _power_of_two(len(plans)),
            _power_of_two(max(steps, FEWEST_STEPS)),
            kept_tokens(sampling, self._eos + 1),
            plans[0].timeline is not None,
        )
        filled = [min(row, len(plans) - 1) for row in range(shape.rows)]
        with queueing(self._device):
            batch = self._take(shape)
            batch.start([prefixes[n] for n in filled], [plans[n] for n in filled], sampling, [seeds[n] for n in filled])

        def queue(first: int, stop: int) -> Callable[[], list[list[int]]]:
            with queueing(self._device):
                for _ in range(first, stop):
                    batch.advance()
                return read_later(batch.tokens[first:stop])

        try:
            read = queue(0, 1)
            for first in range(1, steps + STEPS_PER_READ, STEPS_PER_READ):
                read_next = queue(first, min(first + STEPS_PER_READ, steps))
                yield from (tokens[: len(plans)] for tokens in read())
                read = read_next
        finally:
            self._put_back(batch)

    def prefilling(self, prefixes: list[Tensor]) -> AbstractContextManager[None]:
        return nullcontext()

    def forget_prefixes(self) -> None:
        """None is kept."""

    def _take(self, shape: BatchShape) -> "StaticBatch":
        with self._lock:
            for batch in self._idle[::-1]:
                if batch.shape == shape and batch in self._idle:
                    self._idle.remove(batch)
                    return batch
        return StaticBatch(shape, self._transformer, self._codebook_size, self._eos)

    def _put_back(self, batch: "StaticBatch") -> None:
        with self._lock:
            self._idle.append(batch)
            while len(self._idle) > IDLE_BATCHES or sum(each.cache.nbytes for each in self._idle[:-1]) > IDLE_BYTES:
                del self._idle[0]


class StaticBatch:
    """All that a step reads and writes. A graph holds addresses, so these tensors are only ever changed in place."""

    def __init__(self, shape: BatchShape, transformer: StaticTransformer, codebook_size: int, eos: int) -> None:
        self.shape, self._transformer, self._codebook_size, self._eos = shape, transformer, codebook_size, eos
        self.cache, device = transformer.new_cache(shape.rows, FIRST_CAPACITY), transformer.device
        progress, rules = start([Plan(eos, 0, 0)] * shape.rows, Sampling(), eos)
        self._progress = Progress(*(each.to(device).contiguous() for each in progress))
        self._rules = Rules(*(each.to(device).contiguous() for each in rules))
        self.tokens = torch.zeros(shape.steps, shape.rows, dtype=torch.long, device=device)
        self._uniforms = torch.zeros(shape.steps, shape.rows, 1, device=device)
        self._step = torch.zeros(1, dtype=torch.long, device=device)
        self._positions = torch.zeros(shape.rows, 1, dtype=torch.long, device=device)
        self._timelines = self.cache.new_zeros(shape.rows, shape.steps * shape.has_timeline, transformer.config.width)
        self._longest = 0
        self._graphs: dict[int, Callable[[], None]] = {}

    def start(self, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds) -> None:
        progress, rules = start(plans, sampling, self._eos)
        _overwrite((*self._progress, *self._rules), (*progress, *rules))
        self._uniforms[: most_steps(plans)].copy_(uniforms(seeds, most_steps(plans)))
        self._step.zero_()
        self._positions.copy_(torch.tensor([[len(prefix)] for prefix in prefixes]))
        for timeline, plan in zip(self._timelines, plans, strict=True):
            if plan.timeline is not None:
                timeline[: len(plan.timeline)].copy_(plan.timeline.to(timeline.device))
        ids = pad_sequence(prefixes, batch_first=True).to(self.cache.device)
        self._longest = ids.shape[1]
        self._reserve(self._longest)
        self.cache.zero_()  # a mask does not hide what an earlier batch left, if that overflowed
        for some_ids, cache in zip(ids.split(PREFILL_ROWS), self.cache.split(PREFILL_ROWS, dim=1), strict=True):
            self._transformer.prefill(some_ids, cache)

    def advance(self) -> None:
        """Queue one step. The first at each length runs plainly, which readies its kernels for the capture."""
        self._longest += 1
        length = _round_up(self._longest, LENGTH_STEP)
        self._reserve(length)
        if length in self._graphs:
            self._graphs[length]()
            return
        self.step(length)
        if self.cache.is_cuda:
            self._graphs[length] = replayable(partial(self.step, length), self.cache.device)

    def step(self, length: int) -> None:
        hidden = self._transformer.embed(self._progress.token[:, 0])
        if self.shape.has_timeline:
            hidden += self._timelines.gather(1, self._progress.frames[..., None].expand(-1, 1, hidden.shape[1]))[:, 0]
        logits = self._transformer.step(hidden, self._positions, self.cache[..., :length, :])
        uniform = self._uniforms.index_select(0, self._step)[0]
        progress = choose(logits, uniform, self._progress, self._rules, self.shape.kept_tokens, self._codebook_size)
        _overwrite(self._progress, progress)
        self.tokens.scatter_(0, self._step.expand(1, self.shape.rows), progress.token.T)
        self._step.add_(1)
        self._positions.add_(1)

    def _reserve(self, positions: int) -> None:
        if positions > (capacity := self.cache.shape[4]):
            larger = self._transformer.new_cache(self.shape.rows, _round_up(positions, CAPACITY_STEP))
            larger[..., :capacity, :] = self.cache
            self.cache, self._graphs = larger, {}


def _overwrite(buffers: tuple[Tensor, ...], values: tuple[Tensor, ...]) -> None:
    for buffer, value in zip(buffers, values, strict=True):
        buffer.copy_(value)


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _round_up(count: int, step: int) -> int:
    return math.ceil(count / step) * step
