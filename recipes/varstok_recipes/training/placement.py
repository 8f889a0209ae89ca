"""Which processes train on which devices, whether torchrun or SLURM started them or Lightning is to."""

import os
import warnings
from dataclasses import dataclass

import torch
from lightning.pytorch.plugins.environments import SLURMEnvironment, TorchElasticEnvironment
from lightning.pytorch.utilities import rank_zero_only

from varstok.errors import VarstokError
from varstok.support.hardware import pick_device
from varstok_recipes.training.config import TrainingConfig


@dataclass(frozen=True)
class Placement:
    kind: str
    """Of device, such as cuda."""
    devices: int
    """On each node, with a process for each."""
    nodes: int
    local_rank: int | None = None
    """This process's place on its node. None while it is the only one, and has yet to start the others."""

    @property
    def processes(self) -> int:
        return self.devices * self.nodes

    @property
    def own_devices(self) -> list[torch.device]:
        """Those that this process may prepare data on."""
        if self.kind != "cuda":
            return [torch.device(self.kind)]
        numbers = range(self.devices) if self.local_rank is None else [self.local_rank]
        return [torch.device(self.kind, number) for number in numbers]

    def __str__(self) -> str:
        name = f" ({torch.cuda.get_device_name(0)})" if self.kind == "cuda" else ""
        nodes = f" on each of {self.nodes} nodes" if self.nodes > 1 else ""
        return f"{self.processes} process{'es' * (self.processes > 1)} on {self.devices} × {self.kind}{name}{nodes}"


def is_first_process() -> bool:
    """Known before the processes have met."""
    return not rank_zero_only.rank  # type: ignore[attr-defined]


def find_placement(settings: TrainingConfig) -> Placement:
    """Refuses a launch that does not match the settings, or that would leave GPUs idle unasked."""
    kind = pick_device({"gpu": "cuda"}.get(settings.accelerator, settings.accelerator)).type
    gpus = torch.cuda.device_count() if kind == "cuda" else None
    wanted = gpus if settings.devices == "auto" else settings.devices
    if gpus and wanted and wanted > gpus:
        raise VarstokError(f"devices is {wanted}, but {gpus} GPUs are visible; lower it")
    if TorchElasticEnvironment.detect():
        launcher, remedy = "torchrun", "use --nproc-per-node"
        processes, devices, rank = (int(os.environ[name]) for name in ("WORLD_SIZE", "LOCAL_WORLD_SIZE", "LOCAL_RANK"))
    elif SLURMEnvironment.detect():
        launcher, remedy = "SLURM", "use srun with --ntasks-per-node"
        processes, rank = int(os.environ["SLURM_NTASKS"]), int(os.environ.get("SLURM_LOCALID", 0))
        if processes > 1 and "SLURM_NTASKS_PER_NODE" not in os.environ:
            raise VarstokError(f"SLURM was given --ntasks={processes}; {remedy} instead")
        devices = int(os.environ.get("SLURM_NTASKS_PER_NODE", 1))
        if processes > 1 and "SLURM_STEP_ID" not in os.environ:
            warnings.warn(f"this process will wait for {processes - 1} others; start them with srun", stacklevel=1)
    else:
        started = os.environ.get("LOCAL_RANK")
        return Placement(kind, wanted or 1, settings.nodes, None if started is None else int(started))
    if gpus and devices > gpus:
        raise VarstokError(
            f"{launcher} started {devices} processes on this node, which see {gpus} of its GPUs; "
            "start one for each GPU, and let each see all: in SLURM, by --gpus-per-node and not --gpus-per-task"
        )
    if wanted not in (None, devices):
        expected = f"{gpus} GPUs are visible" if settings.devices == "auto" else f"devices is {wanted}"
        raise VarstokError(
            f"{launcher} started {devices} process{'es' * (devices > 1)} on this node, but {expected}; "
            f"{remedy}={wanted}, or set the stage's devices to {devices}"
        )
    if processes % devices or settings.nodes not in (1, processes // devices):
        raise VarstokError(
            f"{launcher} started {processes} processes, not {devices} on each of {settings.nodes} nodes; "
            "make the launch and the stage's nodes agree"
        )
    return Placement(kind, devices, processes // devices, rank)
