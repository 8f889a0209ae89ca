"""The generation step on the engine, traced from the model's own code."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.engine.graph import RUNTIME_DOMAIN, Graph, WeightPrecision
from varstok.engine.session import bound, open_session
from varstok.engine.tracing import Traced
from varstok_tts.models.base import SpeechModel

LARGE_MODEL_PARAMETERS = 30_000_000
"""Below this, a step is too short to share among threads, and reading a prefix costs little."""
ROOM_STEP = 256
"""The runtime keeps a plan of its memory for each shape that it has met."""
HEAD_SIZE_STEP = 16
"""The runtime's attention takes only multiples of this, so each half of another head is padded with zeros."""


class Engine:
    """One graph reads a prefix and takes steps. Keys and values are the caller's, so threads can share it."""

    @torch.no_grad()
    def __init__(self, model: SpeechModel, precision: WeightPrecision) -> None:
        self.large = large = sum(parameter.numel() for parameter in model.parameters()) > LARGE_MODEL_PARAMETERS
        self.model, self.precision = model, precision
        self.embeddings = model.embedding_table().numpy(force=True)
        graph, config = Graph(precision, rows_apart=not large), model.transformer.config
        shared = [Traced.input(graph, name, "int32") for name in ("last_positions", "length")]
        shared += [Traced.input(graph, name) for name in ("cosines", "sines")]

        self.half_head = half = config.width // config.heads // 2
        self.padding = padding = -half % (HEAD_SIZE_STEP // 2)
        settings = {"num_heads": config.heads, "kv_num_heads": config.heads, "scale": (2 * half) ** -0.5}

        def resized(heads: Any, size: int, change: int) -> Any:
            return (
                functional.pad(heads.unflatten(2, (-1, size)), (0, change), value=0.0).flatten(2) if change else heads
            )

        def attend(layer: int, heads: Any) -> Any:
            past = [Traced.input(graph, f"{kind}_{layer}") for kind in ("keys", "values")]
            names = [resized(heads, half, padding).name, "", "", *(each.name for each in past + shared)]
            attended, *present = graph.add(
                "GroupQueryAttention", *names, outputs=3, domain=RUNTIME_DOMAIN, do_rotary=1, **settings
            )
            graph.outputs += present
            return resized(Traced(graph, attended), half + padding, -padding)

        states: Any = model.transformer.with_attention(Traced.input(graph, "embeddings"), attend)
        logits: Any = model.logits(states.apply("Gather", -1, axis=1))
        self.stores = list(zip([name for name in graph.inputs if name[-1].isdigit()], graph.outputs, strict=True))
        """The input and the output that name each layer's keys, and its values."""
        self.logits = logits.name
        graph.outputs.append(self.logits)
        self.session = open_session(graph, torch.get_num_threads() if large else 1)

    def __call__(self, prefixes: list[Tensor], steps: int) -> "EngineSteps":
        return EngineSteps(self, prefixes, steps)


class EngineSteps:
    """Every array is bound once and then changed in place, since a call's overhead rivals a small model's work."""

    def __init__(self, engine: Engine, prefixes: list[Tensor], steps: int) -> None:
        self._engine, config = engine, engine.model.transformer.config
        rows, longest = len(prefixes), max(map(len, prefixes))
        room = math.ceil((longest + steps) / ROOM_STEP) * ROOM_STEP
        frequencies = np.pad(engine.model.transformer.frequencies.numpy()[engine.half_head :], (0, engine.padding))
        angles = np.arange(room, dtype=np.float32)[:, None] * frequencies
        self._turns = {"cosines": np.cos(angles), "sines": np.sin(angles)}
        # Most of the room is never used, and NumPy's zeros cost nothing until they are written to.
        self._stores = np.zeros((len(engine.stores), rows, config.heads, room, 2 * len(frequencies)), np.float32)
        self._last_positions = np.array([len(prefix) - 1 for prefix in prefixes], np.int32)
        self._logits = np.empty((rows, engine.model.end + 1), np.float32)
        for row, prefix in enumerate(prefixes):
            embeddings, length = engine.embeddings[prefix.numpy()[None]], np.array(len(prefix), np.int32)
            engine.session.run_with_iobinding(self._bind(slice(row, row + 1), embeddings, length))
        self._embeddings = np.empty((rows, 1, config.width), np.float32)
        self._length = np.array(longest, np.int32)
        self._binding = self._bind(slice(None), self._embeddings, self._length)

    def __call__(self, ids: list[int], pointers: np.ndarray | None) -> np.ndarray:
        self._embeddings[:, 0] = self._engine.embeddings[ids]
        if pointers is not None:
            self._embeddings[:, 0] += pointers
        self._last_positions += 1
        self._length += 1
        self._engine.session.run_with_iobinding(self._binding)
        return self._logits

    def _bind(self, rows: slice, embeddings: np.ndarray, length: np.ndarray) -> Any:
        binding = self._engine.session.io_binding()
        inputs = {"embeddings": embeddings, "length": length, "last_positions": self._last_positions[rows]}
        for name, array in (inputs | self._turns).items():
            binding.bind_ortvalue_input(name, bound(array))
        for (past, present), store in zip(self._engine.stores, self._stores, strict=True):
            binding.bind_ortvalue_input(past, value := bound(store[rows]))
            binding.bind_ortvalue_output(present, value)
        binding.bind_ortvalue_output(self._engine.logits, bound(self._logits[rows]))
        return binding
