"""ONNX graphs as plain data, traced from a network's own `forward`."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from varstok.engine.depthwise import depthwise

WeightPrecision = Literal["float32", "float16", "int8"]

RUNTIME_DOMAIN = "com.microsoft"
# Without VNNI, x86 adds two products in 16 bits, which the full range of both factors would overflow.
LARGEST_PAIRED_WEIGHT = 63
FEWEST_INT8_INPUTS = 32
SMALLEST_BLOCK, LARGEST_BLOCK = 32, 128
INT8_ARITHMETIC = 4
INT64 = 7
"""ONNX's number for that type."""


class Node(NamedTuple):
    operator: str
    inputs: list[str]
    outputs: list[str]
    domain: str
    attributes: dict[str, Any]


class Graph:
    """An ONNX graph, with its weights apart from its structure."""

    def __init__(self, precision: WeightPrecision, rows_apart: bool = False) -> None:
        """int8 rounds a product's input too. With `rows_apart`, no row affects another, but many rows are slower."""
        self.precision, self.rows_apart = precision, rows_apart
        self.inputs: dict[str, str] = {}
        """Each one's dtype, by name."""
        self.outputs: list[str] = []
        self.nodes: list[Node] = []
        self.integers: dict[str, Any] = {}
        """Axes and indices, which belong to the structure."""
        self.weights: dict[str, np.ndarray] = {}

    def add(self, operator: str, *inputs: str, outputs: int = 1, domain: str = "", **attributes: Any) -> list[str]:
        names = [f"{operator}_{len(self.nodes)}_{number}" for number in range(outputs)]
        self.nodes.append(Node(operator, list(inputs), names, domain, attributes))
        return names

    def constant(self, value: Tensor | float | list[int]) -> str:
        name = f"constant_{len(self.integers) + len(self.weights)}"
        if isinstance(value, int | list):
            self.integers[name] = value
        else:
            self.weights[name] = torch.as_tensor(value).detach().contiguous().numpy()
        return name

    def product(self, rows: str, matrix: Tensor) -> str:
        """`rows @ matrix`, in the graph's precision."""
        matrix = matrix.detach()
        if self.precision == "int8" and len(matrix) >= FEWEST_INT8_INPUTS:
            return self._product_in_blocks(rows, matrix) if self.rows_apart else self._product_at_once(rows, matrix)
        rounded = matrix.half().float() if self.precision == "float16" else matrix
        return self.add("MatMul", rows, self.constant(rounded))[0]

    def _product_at_once(self, rows: str, matrix: Tensor) -> str:
        scales = matrix.abs().amax(dim=0).clamp(min=1e-12) / LARGEST_PAIRED_WEIGHT
        inputs = (rows, self.constant((matrix / scales).round_().to(torch.int8)), self.constant(scales))
        return self.add("DynamicQuantizeMatMul", *inputs, domain=RUNTIME_DOMAIN)[0]

    def _product_in_blocks(self, rows: str, matrix: Tensor) -> str:
        size, outputs = matrix.shape
        block = max(SMALLEST_BLOCK, math.gcd(size, LARGEST_BLOCK))
        blocks = functional.pad(matrix.T, (0, -size % block)).reshape(outputs, -1, block)
        scales = blocks.abs().amax(dim=2).clamp(min=1e-12) / 127
        inputs = (rows, self.constant(((blocks / scales[..., None]).round_() + 128).byte()), self.constant(scales))
        settings = {"K": size, "N": outputs, "bits": 8, "block_size": block, "accuracy_level": INT8_ARITHMETIC}
        return self.add("MatMulNBits", *inputs, domain=RUNTIME_DOMAIN, **settings)[0]


class TracedTensor:
    """A stand-in for a tensor, which writes what torch code does to it into a graph.

    Whatever does not depend on a stand-in is simply computed, and becomes a weight. A stand-in has no shape, so code
    that would fix a length in the graph fails at once. torch's exporter is more general, but takes seconds.
    """

    device = torch.device("cpu")

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    @classmethod
    def input(cls, graph: Graph, name: str, dtype: str = "float32") -> Any:
        graph.inputs[name] = dtype
        return cls(graph, name)

    def apply(self, operator: str, *others: Any, **attributes: Any) -> "TracedTensor":
        return self.apply_many(operator, *others, **attributes)[0]

    def apply_many(self, operator: str, *others: Any, **attributes: Any) -> list["TracedTensor"]:
        names = (each.name if isinstance(each, TracedTensor) else self.graph.constant(each) for each in others)
        return [TracedTensor(self.graph, name) for name in self.graph.add(operator, self.name, *names, **attributes)]

    @classmethod
    def __torch_function__(
        cls, function: Callable[..., Any], types: object, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        return _TRANSLATIONS[function](*args, **kwargs or {}) if function in _TRANSLATIONS else NotImplemented

    def __add__(self, other: Any) -> "TracedTensor":
        return self.apply("Add", other)

    def __sub__(self, other: Any) -> "TracedTensor":
        return self.apply("Sub", other)

    def __mul__(self, other: Any) -> "TracedTensor":
        return self.apply("Mul", other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "TracedTensor":
        return self.apply("Div", other)

    def __floordiv__(self, other: int) -> "TracedTensor":
        """Of whole numbers that are not negative."""
        return self.apply("Div", other)

    def __lt__(self, other: Any) -> "TracedTensor":
        return self.apply("Less", other)

    def __ge__(self, other: Any) -> "TracedTensor":
        return self.apply("GreaterOrEqual", other)

    def eq(self, other: Any) -> "TracedTensor":
        return self.apply("Equal", other)

    def __getitem__(self, index: tuple[slice, ...]) -> "TracedTensor":
        if any(part.step for part in index):
            raise TypeError("a slice with a step cannot be traced")
        stops = [2**62 if part.stop is None else part.stop for part in index]
        return self.apply("Slice", [part.start or 0 for part in index], stops)

    def __matmul__(self, matrix: Tensor) -> "TracedTensor":
        return TracedTensor(self.graph, self.graph.product(self.name, matrix))

    def __rmatmul__(self, matrix: Tensor) -> "TracedTensor":
        return TracedTensor(self.graph, self.graph.constant(matrix)).apply("MatMul", self)

    def float(self) -> "TracedTensor":
        return self

    def long(self) -> "TracedTensor":
        return self.apply("Cast", to=INT64)

    def relu(self) -> "TracedTensor":
        return self.apply("Relu")

    def exp(self) -> "TracedTensor":
        return self.apply("Exp")

    def log(self) -> "TracedTensor":
        return self.apply("Log")

    def mean(self, dim: int, keepdim: bool) -> "TracedTensor":
        return self.apply("ReduceMean", [dim], keepdims=int(keepdim))

    def sum(self, dim: int, keepdim: bool) -> "TracedTensor":
        return self.apply("ReduceSum", [dim], keepdims=int(keepdim))

    def cumsum(self, dim: int) -> "TracedTensor":
        return self.apply("CumSum", dim)

    def softmax(self, dim: int) -> "TracedTensor":
        return self.apply("Softmax", axis=dim)

    def topk(self, count: "TracedTensor", dim: int) -> list["TracedTensor"]:
        return self.apply_many("TopK", count, outputs=2, axis=dim)

    def gather(self, dim: int, index: "TracedTensor") -> "TracedTensor":
        return self.apply("GatherElements", index, axis=dim)

    def scatter_add(self, dim: int, index: "TracedTensor", values: "TracedTensor") -> "TracedTensor":
        return self.apply("ScatterElements", index, values, axis=dim, reduction="add")

    def chunk(self, chunks: int, dim: int) -> list["TracedTensor"]:
        return self.apply_many("Split", outputs=chunks, axis=dim, num_outputs=chunks)

    def split(self, sizes: list[int], dim: int) -> list["TracedTensor"]:
        return self.apply_many("Split", sizes, outputs=len(sizes), axis=dim)

    def unsqueeze(self, dim: int) -> "TracedTensor":
        return self.apply("Unsqueeze", [dim])

    def unflatten(self, dim: int, sizes: tuple[int, ...]) -> "TracedTensor":
        """Split the last dimension, whose number `dim` counts from the first."""
        return self.apply("Reshape", [0] * dim + list(sizes))

    def flatten(self, start_dim: int) -> "TracedTensor":
        return self.apply("Reshape", [0] * start_dim + [-1])


def _linear(rows: TracedTensor, weight: Tensor, bias: Tensor | None = None) -> TracedTensor:
    return rows @ weight.T if bias is None else rows @ weight.T + bias


def _layer_norm(
    rows: TracedTensor, shape: tuple[int], weight: Tensor | None = None, bias: Tensor | None = None, eps: float = 1e-5
) -> TracedTensor:
    affine = (torch.ones(shape) if weight is None else weight, torch.zeros(shape) if bias is None else bias)
    return rows.apply("LayerNormalization", *affine, epsilon=eps)


def _depthwise(steps: TracedTensor, taps: Tensor) -> TracedTensor:
    # The runtime's quick kernels are for images.
    image, (kernel, width) = steps.unsqueeze(1).apply("Transpose", perm=[0, 3, 1, 2]), taps.shape
    mixed = image.apply("Conv", taps.T[:, None, None], group=width, pads=[0, kernel // 2] * 2)
    return mixed.apply("Transpose", perm=[0, 2, 3, 1]).apply("Squeeze", [1])


_TRANSLATIONS: dict[Callable[..., Any], Callable[..., TracedTensor]] = {
    depthwise: _depthwise,
    functional.dropout: lambda rows, *_, **__: rows,
    functional.gelu: lambda rows, approximate="none": rows.apply("Gelu", approximate=approximate),
    functional.layer_norm: _layer_norm,
    functional.linear: _linear,
    functional.pad: lambda rows, pad, value, **_: rows.apply("Pad", list(pad), value, [-1]),
    functional.rms_norm: lambda rows, _, weight, eps: rows.apply("RMSNormalization", weight, epsilon=eps),
    functional.silu: lambda rows, **_: rows * rows.apply("Sigmoid"),
    torch.addcmul: lambda start, first, second: start + first * second,
    torch.cat: lambda parts, dim: parts[0].apply("Concat", *parts[1:], axis=dim),
    torch.linalg.vector_norm: lambda rows, dim, keepdim: rows.apply("ReduceL2", [dim], keepdims=int(keepdim)),
    torch.minimum: lambda first, second: first.apply("Min", second),
    torch.where: lambda condition, first, second: condition.apply("Where", first, second),
}
