"""A torch network whose `forward` runs on the engine."""

from typing import Any

import torch
from torch import Tensor, nn

from varstok.engine.graph import Graph, WeightPrecision
from varstok.engine.session import open_session
from varstok.engine.tracing import Traced


class OnEngine(nn.Module):
    """Runs a network from float tensors to one tensor on ONNX Runtime, and keeps none of its torch weights."""

    def __init__(
        self, network: nn.Module, precision: WeightPrecision, threads: int | None = None, inputs: int = 1
    ) -> None:
        super().__init__()
        graph = Graph(precision)
        with torch.no_grad():
            graph.outputs.append(network(*(Traced.input(graph, f"input_{n}") for n in range(inputs))).name)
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
