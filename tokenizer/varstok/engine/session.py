"""Graphs in the runtime. A structure is converted once and cached, apart from its weights."""

import ctypes
import hashlib
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakSet

import numpy as np
import torch
from torch import Tensor, nn

from varstok.engine.graph import RUNTIME_DOMAIN, Graph, TracedTensor, WeightPrecision
from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok.files.cache_home import cache_home

# The runtime reports to its maker unless this is set before it is imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

OPSET, IR_VERSION = 23, 11
DIGEST_BYTES = 32

_threaded: WeakSet[onnxruntime.InferenceSession] = WeakSet()


def _keep_threaded_sessions() -> None:
    """Keep threaded sessions alive in a forked child, where freeing one waits for ever for the parent's threads."""
    for session in _threaded:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(session))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_threaded_sessions)


def open_session(graph: Graph, threads: int) -> onnxruntime.InferenceSession:
    """One may be run from several threads at once. Results are of the weights as they are now."""
    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    # Otherwise its threads go on spinning after a run, on the cores that torch needs next.
    options.add_session_config_entry("session.force_spinning_stop", "1")
    weights = [bound(each) for each in graph.weights.values()]
    options.add_external_initializers(list(graph.weights), weights)
    session = onnxruntime.InferenceSession(_structure(graph), options, ["CPUExecutionProvider"])
    if threads != 1:
        _threaded.add(session)
    return session


def bound(array: np.ndarray) -> onnxruntime.OrtValue:
    """The array's own memory, for the runtime to read and write."""
    return onnxruntime.OrtValue.ortvalue_from_numpy(array)


def _structure(graph: Graph) -> bytes:
    """Importing `onnx` takes longer than speaking a sentence. A damaged or unwritable cache costs only that."""
    shapes = {name: (str(weight.dtype), weight.shape) for name, weight in graph.weights.items()}
    description = repr([OPSET, IR_VERSION, graph.inputs, graph.outputs, graph.nodes, graph.integers, shapes])
    key = hashlib.sha256(description.encode())
    with suppress(OSError, RuntimeError):
        stored = _cache_file(key.hexdigest()).read_bytes()
        if stored[:DIGEST_BYTES] == hashlib.sha256(key.digest() + stored[DIGEST_BYTES:]).digest():
            return stored[DIGEST_BYTES:]
    structure = _convert(graph)
    with suppress(OSError, RuntimeError, VarstokError), atomic_path(_cache_file(key.hexdigest())) as scratch:
        scratch.write_bytes(hashlib.sha256(key.digest() + structure).digest() + structure)
    return structure


def _cache_file(key: str) -> Path:
    return cache_home() / "varstok" / "graphs" / key[:32]


def _convert(graph: Graph) -> bytes:
    from onnx import TensorProto, ValueInfoProto, helper, numpy_helper

    constants = [numpy_helper.from_array(np.array(value, np.int64), name) for name, value in graph.integers.items()]
    for name, weight in graph.weights.items():
        kind = helper.np_dtype_to_tensor_dtype(weight.dtype)
        constants.append(TensorProto(name=name, dims=weight.shape, data_type=kind, data_location=TensorProto.EXTERNAL))
        constants[-1].external_data.add(key="location", value="memory")
    nodes = [
        helper.make_node(node.operator, node.inputs, node.outputs, domain=node.domain, **node.attributes)
        for node in graph.nodes
    ]
    inputs = [
        helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(np.dtype(dtype)), None)
        for name, dtype in graph.inputs.items()
    ]
    body = helper.make_graph(nodes, "varstok", inputs, [ValueInfoProto(name=name) for name in graph.outputs], constants)
    opsets = [helper.make_opsetid("", OPSET), helper.make_opsetid(RUNTIME_DOMAIN, 1)]
    return helper.make_model(body, opset_imports=opsets, ir_version=IR_VERSION).SerializeToString()


class OnEngine(nn.Module):
    """Runs a network from float tensors to one tensor on ONNX Runtime, and keeps none of its torch weights."""

    def __init__(
        self, network: nn.Module, precision: WeightPrecision, threads: int | None = None, inputs: int = 1
    ) -> None:
        super().__init__()
        graph = Graph(precision)
        with torch.no_grad():
            graph.outputs.append(network(*(TracedTensor.input(graph, f"input_{n}") for n in range(inputs))).name)
        self._graph, self._threads = graph, threads
        self._open()

    def __getstate__(self) -> dict[str, Any]:
        """The runtime's session cannot be pickled, so a copy opens its own."""
        return {name: value for name, value in vars(self).items() if name != "_session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()

    def _open(self) -> None:
        self._session = open_session(self._graph, self._threads or torch.get_num_threads())

    def forward(self, *inputs: Tensor) -> Tensor:
        arrays = {f"input_{n}": each.detach().contiguous().numpy() for n, each in enumerate(inputs)}
        return torch.from_numpy(self._session.run(None, arrays)[0])
