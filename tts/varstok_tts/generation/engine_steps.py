"""The generation step on the engine, traced from the model's own code."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.engine.graph import RUNTIME_DOMAIN, Graph, WeightPrecision
from varstok.engine.session import bound, open_session
from varstok.engine.tracing import Traced
from varstok.support.threads import one_thread
from varstok_tts.models.base import SpeechModel

LARGE_MODEL_PARAMETERS = 30_000_000
"""Below this, a step is too short to share among threads, and reading a prefix costs little."""
KEPT_PREFIXES = 8
ROOM_STEP = 256
"""The runtime keeps a plan of its memory for each shape that it has met."""
HEAD_SIZE_STEP = 16
"""The runtime's attention takes only multiples of this, so each half of another head is padded with zeros."""


class Engine:
    """One graph reads a prefix and takes steps. Keys and values are the caller's, so threads can share it."""

    @torch.no_grad()
    def __init__(self, model: SpeechModel, precision: WeightPrecision) -> None:
        self.precision: str = precision
        self.config, self.choices = model.transformer.config, model.end + 1
        self.large = sum(parameter.numel() for parameter in model.parameters()) > LARGE_MODEL_PARAMETERS
        self.embeddings = model.embedding_table().numpy(force=True)
        frequencies = model.transformer.frequencies.chunk(2)[1]
        self._half_head, self._padding = len(frequencies), -len(frequencies) % (HEAD_SIZE_STEP // 2)
        self._frequencies = functional.pad(frequencies, (0, self._padding)).numpy()
        self._stores: list[tuple[str, str]] = []  # the input and the output of each layer's keys, and of its values
        graph = Graph(precision, rows_apart=not self.large)
        embeddings = Traced.input(graph, "embeddings")
        states: Any = model.transformer.with_attention(embeddings, partial(self._attention, graph))
        logits: Any = model.logits(states.apply("Gather", -1, axis=1))
        self._logits = logits.name
        graph.outputs.append(logits.name)
        self.session = open_session(graph, torch.get_num_threads() if self.large else 1)
        # A duration predictor model's prefix is its prompt alone, and so the same for every sentence.
        self._kept_prefixes = 0 if model.needs_transcript else KEPT_PREFIXES
        self.read = lru_cache(self._kept_prefixes)(self._read)

    def __call__(self, prefixes: list[Tensor], steps: int) -> "EngineSteps":
        return EngineSteps(self, prefixes, steps)

    @contextmanager
    def reading_ahead(self, prefixes: list[Tensor]) -> Iterator[None]:
        if self.large or torch.get_num_threads() == 1 or not self._kept_prefixes:
            yield
            return
        with ThreadPoolExecutor(1, "prefixes") as reader, one_thread():
            for prefix in prefixes[: self._kept_prefixes]:
                reader.submit(self.read, tuple(prefix.tolist()))
            yield

    def forget_prefixes(self) -> None:
        self.read.cache_clear()

    def new_stores(self, rows: int, positions: int) -> np.ndarray:
        """Most of the room is never used, and NumPy's zeros cost nothing until they are written to."""
        return np.zeros((len(self._stores), rows, self.config.heads, positions, 2 * len(self._frequencies)), np.float32)

    def bind(self, inputs: dict[str, np.ndarray], stores: np.ndarray, logits: np.ndarray) -> Any:
        """A run then reads and writes these arrays in place."""
        binding = self.session.io_binding()
        angles = np.arange(stores.shape[3], dtype=np.float32)[:, None] * self._frequencies
        for name, array in (inputs | {"cosines": np.cos(angles), "sines": np.sin(angles)}).items():
            binding.bind_ortvalue_input(name, bound(array))
        for (past, present), store in zip(self._stores, map(bound, stores), strict=True):
            binding.bind_ortvalue_input(past, store)
            binding.bind_ortvalue_output(present, store)
        binding.bind_ortvalue_output(self._logits, bound(logits))
        return binding

    def _read(self, prefix: tuple[int, ...]) -> np.ndarray:
        """Its keys and values."""
        stores, length = self.new_stores(1, len(prefix)), np.array(len(prefix), np.int32)
        inputs = {
            "embeddings": self.embeddings[np.array([prefix])],
            "length": length,
            "last_positions": length[None] - 1,
        }
        self.session.run_with_iobinding(self.bind(inputs, stores, np.empty((1, self.choices), np.float32)))
        return stores[:, 0]

    def _attention(self, graph: Graph, layer: int, heads: Any) -> Any:
        past = [Traced.input(graph, f"{kind}_{layer}").name for kind in ("keys", "values")]
        lengths = [Traced.input(graph, name, "int32").name for name in ("last_positions", "length")]
        turns = [Traced.input(graph, name).name for name in ("cosines", "sines")]
        inputs = [_resized(heads, self._half_head, self._padding).name, "", "", *past, *lengths, *turns]
        settings = {"num_heads": self.config.heads, "kv_num_heads": self.config.heads, "do_rotary": 1}
        attended, *present = graph.add(
            "GroupQueryAttention",
            *inputs,
            outputs=3,
            domain=RUNTIME_DOMAIN,
            scale=(2 * self._half_head) ** -0.5,
            **settings,
        )
        self._stores += zip(past, present, strict=True)
        graph.outputs += present
        return _resized(Traced(graph, attended), self._half_head + self._padding, -self._padding)


class EngineSteps:
    """Every array is bound once and then changed in place, since a call's overhead rivals a small model's work."""

    def __init__(self, engine: Engine, prefixes: list[Tensor], steps: int) -> None:
        self._engine, rows, longest = engine, len(prefixes), max(map(len, prefixes))
        self._stores = engine.new_stores(rows, math.ceil((longest + steps) / ROOM_STEP) * ROOM_STEP)
        for row, prefix in enumerate(prefixes):
            self._stores[:, row, :, : len(prefix)] = engine.read(tuple(prefix.tolist()))
        self._embeddings = np.empty((rows, 1, engine.config.width), np.float32)
        self._length = np.array(longest, np.int32)
        self._last_positions = np.array([len(prefix) - 1 for prefix in prefixes], np.int32)
        self._logits = np.empty((rows, engine.choices), np.float32)
        inputs = {"embeddings": self._embeddings, "length": self._length, "last_positions": self._last_positions}
        self._binding = engine.bind(inputs, self._stores, self._logits)

    def __call__(self, ids: list[int], conditioning: np.ndarray | None) -> np.ndarray:
        embedded = self._engine.embeddings.take(ids, axis=0)
        self._embeddings[:, 0] = embedded if conditioning is None else embedded + conditioning
        self._last_positions += 1
        self._length += 1
        self._engine.session.run_with_iobinding(self._binding)
        return self._logits


def _resized(halves: Any, size: int, change: int) -> Any:
    return functional.pad(halves.unflatten(2, (-1, size)), (0, change), value=0.0).flatten(2) if change else halves
