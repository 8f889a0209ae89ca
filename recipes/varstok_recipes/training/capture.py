"""A training update as a CUDA graph, which launches its thousands of small kernels in one call."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_flatten, tree_unflatten

from varstok.garbage import no_garbage_collection

MOST_GRAPHS = 64
"""Shapes past these run uncaptured, since each graph keeps its own inputs and its list of kernels."""

Result = TypeVar("Result")


class _Graph(NamedTuple):
    graph: torch.cuda.CUDAGraph
    inputs: list[Any]
    result: Any


class Captured(Generic[Result]):
    """Calls `update`, which must read nothing back from the device, and depend on nothing but its arguments.

    Each shape of arguments runs once as it is, so that libraries make their plans and optimizers their state. It is
    captured at its second call, and replayed from then on. A result lasts until the next call.
    """

    def __init__(self, update: Callable[..., Result]) -> None:
        self._update = update
        self._graphs: dict[Hashable, _Graph | None] = {}
        self._stream, self._pool = torch.cuda.Stream(), torch.cuda.graph_pool_handle()

    def __call__(self, *arguments: Any) -> Result:
        leaves, structure = tree_flatten(arguments)
        key = tuple((leaf.shape, leaf.dtype) if isinstance(leaf, Tensor) else leaf for leaf in leaves)
        if key not in self._graphs:
            if len(self._graphs) < MOST_GRAPHS:
                self._graphs[key] = None
            return self._uncaptured(arguments)
        if (captured := self._graphs[key]) is None:
            inputs = [leaf.clone() if isinstance(leaf, Tensor) else leaf for leaf in leaves]
            graph = torch.cuda.CUDAGraph()
            # The loader's thread goes on pinning memory meanwhile, which the default mode forbids.
            recording = torch.cuda.graph(graph, self._pool, self._stream, capture_error_mode="thread_local")
            with no_garbage_collection(), recording:  # destroying another graph would spoil the capture
                result = self._update(*tree_unflatten(inputs, structure))
            captured = self._graphs[key] = _Graph(graph, inputs, result)
        for kept, leaf in zip(captured.inputs, leaves, strict=True):
            if isinstance(leaf, Tensor):
                kept.copy_(leaf)
        captured.graph.replay()
        return captured.result

    def close(self) -> None:
        """Free the graphs. They go together, since they share a workspace."""
        self._graphs.clear()

    def _uncaptured(self, arguments: tuple[Any, ...]) -> Result:
        """Run the update on the stream that will capture, since cuBLAS keeps a workspace for each."""
        self._stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(self._stream):
            result = self._update(*arguments)
        torch.cuda.current_stream().wait_stream(self._stream)
        return result
