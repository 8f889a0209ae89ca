"""The processes of a stage: starting them, and what they tell one another."""

import atexit
import logging
import os
from collections.abc import Mapping
from functools import cache

import numpy as np
import torch
from lightning_fabric import Fabric
from torch import Tensor, distributed

from varstok_recipes.training.placement import Placement
from varstok_recipes.training.signals import LAUNCHER_VARIABLE


def launch(placement: Placement) -> Fabric:
    """Join the other processes. Fabric first starts this node's, unless torchrun or SLURM has."""
    logging.getLogger("lightning_fabric").setLevel(logging.WARNING)
    strategy = "ddp" if placement.processes > 1 else "auto"
    fabric = Fabric(accelerator=placement.kind, strategy=strategy, devices=placement.devices, num_nodes=placement.nodes)
    if placement.local_rank is None and placement.devices > 1:
        # torchrun sets the first, by which ranks share the node's cores, but Fabric does not.
        os.environ.update({"LOCAL_WORLD_SIZE": str(placement.devices), LAUNCHER_VARIABLE: str(os.getpid())})
        atexit.register(_end_started, fabric)
    fabric.launch()
    return fabric


def _end_started(fabric: Fabric) -> None:
    """After an error or a signal here, they would wait for this process."""
    for process in getattr(fabric.strategy.launcher, "procs", ()):
        process.kill()


def largest(*values: float) -> list[float]:
    """The largest of each value over the processes. It does not wait for their devices."""
    if not distributed.is_initialized():
        return list(values)
    shared = torch.tensor(values, dtype=torch.float64)
    distributed.all_reduce(shared, distributed.ReduceOp.MAX, _host_group())
    return shared.tolist()


def mean_metrics(own: Mapping[str, float]) -> dict[str, float]:
    if not distributed.is_initialized():
        return dict(own)
    gathered: list[Mapping[str, float]] = [{}] * distributed.get_world_size()
    distributed.all_gather_object(gathered, own, _host_group())
    return {name: float(np.mean([each[name] for each in gathered if name in each])) for name in own}


def mean_over_processes(value: Tensor) -> Tensor:
    if not distributed.is_initialized():
        return value
    total = value.clone()
    distributed.all_reduce(total)
    return total / distributed.get_world_size()


@cache
def _host_group() -> distributed.ProcessGroup | None:
    return None if distributed.get_backend() == "gloo" else distributed.new_group(backend="gloo")
