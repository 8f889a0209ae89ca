"""An ONNX graph as plain data, with its weights apart from its structure."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

WeightPrecision = Literal["float32", "float16", "int8"]

RUNTIME_DOMAIN = "com.microsoft"
# Without VNNI, x86 adds two products in 16 bits, which the full range of both factors would overflow.
LARGEST_PAIRED_WEIGHT = 63
FEWEST_INT8_INPUTS = 32
SMALLEST_BLOCK, LARGEST_BLOCK = 32, 128
INT8_ARITHMETIC = 4


class Node(NamedTuple):
    operator: str
    inputs: list[str]
    outputs: list[str]
    domain: str
    attributes: dict[str, Any]


class Graph:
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
