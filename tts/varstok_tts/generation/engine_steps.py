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

from varstok.devices import one_thread
from varstok.engine.graph import RUNTIME_DOMAIN, Graph, Traced, WeightPrecision
from varstok.engine.session import bound, open_session
from varstok_tts.models.base import SpeechModel

LARGE_MODEL_PARAMETERS = 30_000_000
"""Below this, a step is too short to share among threads, and a prefill costs little."""
KEPT_PREFIXES = 8
ROOM_STEP = 256
"""The runtime keeps a plan of its memory for each shape that it has met."""
HEAD_SIZE_STEP = 16
"""The runtime's attention takes only multiples of this, so each half of another head is padded with zeros."""


class Engine:
    """One ONNX Runtime graph for the prefill and the steps. The KV cache is the caller's, so threads can share it."""

    @torch.no_grad()
    def __init__(self, model: SpeechModel, precision: WeightPrecision) -> None:
        self.precision: str = precision
        self.config, self.choices = model.transformer.config, model.eos + 1
        self.large = sum(parameter.numel() for parameter in model.parameters()) > LARGE_MODEL_PARAMETERS
        self.embeddings = model.embedding_table().numpy(force=True)
        frequencies = model.transformer.frequencies.chunk(2)[1]
        self._half_head, self._padding = len(frequencies), -len(frequencies) % (HEAD_SIZE_STEP // 2)
        self._frequencies = functional.pad(frequencies, (0, self._padding)).numpy()
        self._kv_names: list[tuple[str, str]] = []  # the input and output of each layer's keys, and of its values
        graph = Graph(precision, rows_apart=not self.large)
        embeddings = Traced.input(graph, "embeddings")
        states: Any = model.transformer.with_attention(embeddings, partial(self._attention, graph))
        logits: Any = model.logits(states.apply("Gather", -1, axis=1))
        self._logits = logits.name
        graph.outputs.append(logits.name)
        self.session = open_session(graph, torch.get_num_threads() if self.large else 1)
        self._kept_prefixes = KEPT_PREFIXES if model.repeats_prefixes else 0
        self.prefill = lru_cache(self._kept_prefixes)(self._prefill)

    def __call__(self, prefixes: list[Tensor], steps: int) -> "EngineSteps":
        return EngineSteps(self, prefixes, steps)

    @contextmanager
    def prefilling(self, prefixes: list[Tensor]) -> Iterator[None]:
        if self.large or torch.get_num_threads() == 1 or not self._kept_prefixes:
            yield
            return
        with ThreadPoolExecutor(1, "prefixes") as thread, one_thread():
            for prefix in prefixes[: self._kept_prefixes]:
                thread.submit(self.prefill, tuple(prefix.tolist()))
            yield

    def forget_prefixes(self) -> None:
        self.prefill.cache_clear()

    def new_kv_cache(self, rows: int, positions: int) -> np.ndarray:
        """An empty KV cache. Most of it is never used, and NumPy's zeros cost nothing until they are written to."""
        return np.zeros(
            (len(self._kv_names), rows, self.config.heads, positions, 2 * len(self._frequencies)), np.float32
        )

    def bind(self, inputs: dict[str, np.ndarray], kv_cache: np.ndarray, logits: np.ndarray) -> Any:
        """A binding with which a run reads and writes these arrays in place."""
        binding = self.session.io_binding()
        angles = np.arange(kv_cache.shape[3], dtype=np.float32)[:, None] * self._frequencies
        for name, array in (inputs | {"cosines": np.cos(angles), "sines": np.sin(angles)}).items():
            binding.bind_ortvalue_input(name, bound(array))
        for (past, present), cache in zip(self._kv_names, map(bound, kv_cache), strict=True):
            binding.bind_ortvalue_input(past, cache)
            binding.bind_ortvalue_output(present, cache)
        binding.bind_ortvalue_output(self._logits, bound(logits))
        return binding

    def _prefill(self, prefix: tuple[int, ...]) -> np.ndarray:
        """The KV cache of one prefix."""
        kv_cache, length = self.new_kv_cache(1, len(prefix)), np.array(len(prefix), np.int32)
        inputs = {
            "embeddings": self.embeddings[np.array([prefix])],
            "length": length,
            "last_positions": length[None] - 1,
        }
        self.session.run_with_iobinding(self.bind(inputs, kv_cache, np.empty((1, self.choices), np.float32)))
        return kv_cache[:, 0]

    def _attention(self, graph: Graph, layer: int, heads: Any) -> Any:
        past = [Traced.input(graph, f"{kind}_{layer}").name for kind in ("keys", "values")]
        lengths = [Traced.input(graph, name, "int32").name for name in ("last_positions", "length")]
        rope = [Traced.input(graph, name).name for name in ("cosines", "sines")]
        inputs = [_resized(heads, self._half_head, self._padding).name, "", "", *past, *lengths, *rope]
        settings = {"num_heads": self.config.heads, "kv_num_heads": self.config.heads, "do_rotary": 1}
        attended, *present = graph.add(
            "GroupQueryAttention",
            *inputs,
            outputs=3,
            domain=RUNTIME_DOMAIN,
            scale=(2 * self._half_head) ** -0.5,
            **settings,
        )
        self._kv_names += zip(past, present, strict=True)
        graph.outputs += present
        return _resized(Traced(graph, attended), self._half_head + self._padding, -self._padding)


class EngineSteps:
    """A batch's steps, on arrays that are bound once, since a call's overhead rivals a small model's work."""

    def __init__(self, engine: Engine, prefixes: list[Tensor], steps: int) -> None:
        self._engine, rows, longest = engine, len(prefixes), max(map(len, prefixes))
        self._kv_cache = engine.new_kv_cache(rows, math.ceil((longest + steps) / ROOM_STEP) * ROOM_STEP)
        for row, prefix in enumerate(prefixes):
            self._kv_cache[:, row, :, : len(prefix)] = engine.prefill(tuple(prefix.tolist()))
        self._embeddings = np.empty((rows, 1, engine.config.width), np.float32)
        self._length = np.array(longest, np.int32)
        self._last_positions = np.array([len(prefix) - 1 for prefix in prefixes], np.int32)
        self._logits = np.empty((rows, engine.choices), np.float32)
        inputs = {"embeddings": self._embeddings, "length": self._length, "last_positions": self._last_positions}
        self._binding = engine.bind(inputs, self._kv_cache, self._logits)

    def __call__(self, ids: list[int], conditioning: np.ndarray | None) -> np.ndarray:
        embedded = self._engine.embeddings.take(ids, axis=0)
        self._embeddings[:, 0] = embedded if conditioning is None else embedded + conditioning
        self._last_positions += 1
        self._length += 1
        self._engine.session.run_with_iobinding(self._binding)
        return self._logits


def _resized(halves: Any, size: int, change: int) -> Any:
    return functional.pad(halves.unflatten(2, (-1, size)), (0, change), value=0.0).flatten(2) if change else halves
