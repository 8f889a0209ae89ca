"""Generation on a CPU. A whole step, from the last token to the next, is one graph traced from the torch code."""

import math
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.devices import one_thread
from varstok.engine.graph import RUNTIME_DOMAIN, Graph, TracedTensor, WeightPrecision
from varstok.engine.session import bound, open_session
from varstok_tts.config import Sampling
from varstok_tts.generation.sampling import Progress, Rules, choose, kept_tokens, most_steps, start, uniforms
from varstok_tts.models.base import Plan, Seeds, SpeechModel
from varstok_tts.models.transformer import Block, Transformer

LARGE_MODEL_PARAMETERS = 30_000_000
"""Below this, a step is too short to share among threads, and a prefill costs little."""
KEPT_PREFIXES = 8
ROOM_STEP = 256
"""The runtime keeps a plan of its memory for each shape that it has met."""
HEAD_SIZE_STEP = 16
"""The runtime's attention takes only multiples of this, so each half of another head is padded with zeros."""

Arrays = dict[str, np.ndarray]


class EngineGenerator:
    """One ONNX Runtime graph serves the prefill and the steps. All that it reads and writes is an `EngineBatch`'s."""

    batch_rows = 16

    @torch.no_grad()
    def __init__(self, model: SpeechModel, precision: WeightPrecision) -> None:
        self.precision: str = precision
        self.config, self.eos = model.transformer.config, model.eos
        large = sum(parameter.numel() for parameter in model.parameters()) > LARGE_MODEL_PARAMETERS
        self.leaves_a_core = not large
        self._embeddings = model.embedding_table().numpy(force=True)
        frequencies = model.transformer.frequencies.chunk(2)[1]
        self._half_head, self._padding = len(frequencies), -len(frequencies) % (HEAD_SIZE_STEP // 2)
        self._frequencies = functional.pad(frequencies, (0, self._padding)).numpy()
        self._kv_names: list[tuple[str, str]] = []  # the input and output of each layer's keys, and of its values
        # Reading the cache is a third of a small model's step. A wide one's bounds would be too loose for 8 bits.
        self._kv_type = "int8" if precision == "int8" and not large else "float32"
        graph = Graph(precision, rows_apart=not large)
        self._outputs = {name: value.name for name, value in self._trace(graph, model).items()}
        graph.outputs += self._outputs.values()
        self.session = open_session(graph, torch.get_num_threads() if large else 1)
        self.prefill = lru_cache(KEPT_PREFIXES if model.repeats_prefixes else 0)(self._prefill)

    def __call__(
        self, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds
    ) -> Generator[list[int], None, None]:
        batch = EngineBatch(self, prefixes, plans, sampling)
        for uniform in uniforms(seeds, most_steps(plans)).numpy():
            yield batch.step(uniform)

    @contextmanager
    def prefilling(self, prefixes: list[Tensor]) -> Iterator[None]:
        if not prefixes or not self.leaves_a_core or torch.get_num_threads() == 1:
            yield
            return
        with ThreadPoolExecutor(1, "prefixes") as thread, one_thread():
            for prefix in prefixes[:KEPT_PREFIXES]:
                thread.submit(self.prefill, tuple(prefix.tolist()))
            yield

    def forget_prefixes(self) -> None:
        self.prefill.cache_clear()

    def new_kv_cache(self, rows: int, positions: int) -> np.ndarray:
        """An empty KV cache. Most of it is never used, and NumPy's zeros cost nothing until they are written to."""
        shape = (len(self._kv_names), rows, self.config.heads, positions, 2 * len(self._frequencies))
        return np.zeros(shape, self._kv_type)

    def inputs(self, plans: list[Plan], sampling: Sampling, lengths: list[int], room: int) -> Arrays:
        """What the graph reads beside a KV cache of `room` positions, of which each row has filled its `lengths`."""
        progress, rules = start(plans, sampling, self.eos)
        timelines = np.zeros((len(plans), most_steps(plans), self.config.width), np.float32)
        for timeline, plan in zip(timelines, plans, strict=True):
            if plan.timeline is not None:
                timeline[: len(plan.timeline)] = plan.timeline.float().numpy(force=True)
        angles = np.arange(room, dtype=np.float32)[:, None] * self._frequencies
        return {name: each.numpy().copy() for name, each in (progress._asdict() | rules._asdict()).items()} | {
            "embeddings": self._embeddings,
            "timelines": timelines,
            "length": np.array(max(lengths), np.int32),
            "last_positions": np.array(lengths, np.int32) - 1,
            "cosines": np.cos(angles),
            "sines": np.sin(angles),
            "uniform": np.zeros((len(plans), 1), np.float32),
            "top_k": np.array([kept_tokens(sampling, self.eos + 1)], np.int64),
        }

    def bind(self, inputs: Mapping[str, np.ndarray], outputs: Mapping[str, np.ndarray], kv_cache: np.ndarray) -> Any:
        """A binding with which a run reads and writes these arrays in place."""
        binding = self.session.io_binding()
        for name, array in inputs.items():
            binding.bind_ortvalue_input(name, bound(array))
        for (past, present), cache in zip(self._kv_names, map(bound, kv_cache), strict=True):
            binding.bind_ortvalue_input(past, cache)
            binding.bind_ortvalue_output(present, cache)
        for name, array in outputs.items():
            binding.bind_ortvalue_output(self._outputs[name], bound(array))
        return binding

    def _prefill(self, prefix: tuple[int, ...]) -> np.ndarray:
        """The KV cache of one prefix, which the graph reads in the place of the last token."""
        kv_cache = self.new_kv_cache(1, len(prefix))
        inputs = self.inputs([Plan(self.eos, 0, 0)], Sampling(top_k=1), [len(prefix)], len(prefix))
        self.session.run_with_iobinding(self.bind(inputs | {"token": np.array([prefix], np.int64)}, {}, kv_cache))
        return kv_cache[:, 0]

    def _trace(self, graph: Graph, model: SpeechModel) -> dict[str, Any]:
        def inputs(values: Progress | Rules) -> list[Any]:
            return [TracedTensor.input(graph, name, str(each.numpy().dtype)) for name, each in values._asdict().items()]

        examples = start([Plan(self.eos, 0, 0)], Sampling(), self.eos)
        progress, rules = Progress(*inputs(examples[0])), Rules(*inputs(examples[1]))
        conditioning = TracedTensor.input(graph, "timelines").apply("GatherND", progress.frames, batch_dims=1)
        hidden = TracedTensor.input(graph, "embeddings").apply("Gather", progress.token) + conditioning.unsqueeze(1)
        states: Any = model.transformer.with_attention(hidden, partial(self._attention, graph, model.transformer))
        logits = model.logits(states.apply("Gather", -1, axis=1))
        uniform, top_k = TracedTensor.input(graph, "uniform"), TracedTensor.input(graph, "top_k", "int64")
        return choose(logits, uniform, progress, rules, top_k, model.codebook_size)._asdict() | {"logits": logits}

    def _attention(self, graph: Graph, transformer: Transformer, layer: int, heads: Any) -> Any:
        past = [TracedTensor.input(graph, f"{kind}_{layer}", self._kv_type).name for kind in ("keys", "values")]
        lengths = [TracedTensor.input(graph, name, "int32").name for name in ("last_positions", "length")]
        rope = [TracedTensor.input(graph, name).name for name in ("cosines", "sines")]
        inputs = [_resized(heads, self._half_head, self._padding).name, "", "", *past, *lengths, *rope]
        settings: dict[str, Any] = {"num_heads": self.config.heads, "kv_num_heads": self.config.heads, "do_rotary": 1}
        if self._kv_type == "int8":
            bounds = functional.pad(
                _kv_bounds(cast(Block, transformer.blocks[layer]), self._half_head), (0, self._padding)
            )
            scales = bounds.clamp(min=1e-12).view(2, self.config.heads, 1, -1) / 127
            inputs += ["", "", "", *map(graph.constant, scales)]
            settings |= {"k_quant_type": "PER_CHANNEL", "v_quant_type": "PER_CHANNEL", "kv_cache_bit_width": 8}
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
        return _resized(TracedTensor(graph, attended), self._half_head + self._padding, -self._padding)


class EngineBatch:
    """A batch's steps, on arrays that are bound once, since a call's overhead rivals a small model's work."""

    def __init__(self, engine: EngineGenerator, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling) -> None:
        lengths = [len(prefix) for prefix in prefixes]
        room = math.ceil((max(lengths) + most_steps(plans)) / ROOM_STEP) * ROOM_STEP
        self._kv_cache = engine.new_kv_cache(len(plans), room)
        for row, prefix in enumerate(prefixes):
            self._kv_cache[:, row, :, : len(prefix)] = engine.prefill(tuple(prefix.tolist()))
        self._session, self._inputs = engine.session, engine.inputs(plans, sampling, lengths, room)
        self.logits = np.empty((len(plans), engine.eos + 1), np.float32)
        # A step must not write the progress that it is reading, so two sets of arrays take turns.
        self.progress = {name: self._inputs[name] for name in Progress._fields}
        self._next_progress = {name: array.copy() for name, array in self.progress.items()}
        self._bindings = [
            engine.bind(self._inputs | read, written | {"logits": self.logits}, self._kv_cache)
            for read, written in [(self.progress, self._next_progress), (self._next_progress, self.progress)]
        ]

    def step(self, uniform: np.ndarray) -> list[int]:
        self._inputs["uniform"][:] = uniform
        self._inputs["last_positions"] += 1
        self._inputs["length"] += 1
        self._session.run_with_iobinding(self._bindings[0])
        self._bindings.reverse()
        self.progress, self._next_progress = self._next_progress, self.progress
        return self.progress["token"][:, 0].tolist()


def _kv_bounds(block: Block, half_head: int) -> Tensor:
    """The (2, heads, 2, half_head) most that keys and values can be, which RMSNorm sets whatever the input."""
    weights = block.query_key_value.weight * block.attention_norm.weight
    _, keys, values = (weights.norm(dim=1) * weights.shape[1] ** 0.5).view(3, -1, 2, half_head)
    # RoPE turns each channel of a key into its fellow in the head's other half.
    return torch.stack([keys.maximum(keys.flip(1)), values])


def _resized(halves: Any, size: int, change: int) -> Any:
    return functional.pad(halves.unflatten(2, (-1, size)), (0, change), value=0.0).flatten(2) if change else halves
