"""A torch network whose `forward` runs on the engine."""

import torch
from torch import Tensor, nn

from varstok.engine.graph import Graph, WeightPrecision
from varstok.engine.session import open_session
from varstok.engine.tracing import Traced


class OnEngine(nn.Module):
    """For a network from some float tensors to one, on the CPU. It keeps none of the network's torch weights."""

    def __init__(
        self, network: nn.Module, precision: WeightPrecision, threads: int | None = None, inputs: int = 1
    ) -> None:
        super().__init__()
        graph = Graph(precision)
        with torch.no_grad():
            graph.outputs.append(network(*(Traced.input(graph, f"input_{n}") for n in range(inputs))).name)
        self._session = open_session(graph, threads or torch.get_num_threads())

    def forward(self, *inputs: Tensor) -> Tensor:
        arrays = {f"input_{n}": each.detach().contiguous().numpy() for n, each in enumerate(inputs)}
        return torch.from_numpy(self._session.run(None, arrays)[0])
