"""Which processes train on which devices, whoever started them, and how much of a batch each can hold."""

import os
import subprocess
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import torch
from lightning_fabric.plugins.environments import SLURMEnvironment, TorchElasticEnvironment
from lightning_fabric.utilities import rank_zero_only
from torch import Tensor

from varstok.devices import pick_device
from varstok.errors import VarstokError
from varstok_recipes.training.config import TrainingConfig

# How much of a batch fits on a GPU at once.

USABLE_SHARE = 0.6
"""Of what is free. The rest is for the backward pass's own tensors, and for fragments."""
SHARE_BESIDE_GRAPHS = 2 / 3
"""CUDA graphs keep their memory while a new shape has its first run outside them, so two updates must fit at once."""
STATE_COPIES = 4
"""Of the weights, still to come: their gradients, two optimizer moments, and room for the optimizer's step."""


def rows_that_fit(loss_of_rows: Callable[[int], object], network: torch.nn.Module, free_bytes: int) -> int:
    """How many rows fit in memory, and at least 1. A row costs what a second row adds to the saved activations."""
    one, two = (_saved_bytes(loss_of_rows, rows) for rows in (1, 2))
    state = STATE_COPIES * sum(each.nbytes for each in network.parameters())
    return max(1, int((USABLE_SHARE * (free_bytes - state) - one) // max(1, two - one)) + 1)


def free_bytes(device: torch.device, several_graphs: bool) -> int:
    """The GPU memory that one update may count on, with what torch holds in reserve."""
    free = torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(SHARE_BESIDE_GRAPHS * free) if several_graphs else free


def _saved_bytes(loss_of_rows: Callable[[int], object], rows: int) -> int:
    saved: list[Tensor] = []
    with torch.enable_grad(), torch.autograd.graph.saved_tensors_hooks(lambda each: saved.append(each.detach()), id):  # type: ignore[arg-type]
        loss_of_rows(rows)
    return sum({each.untyped_storage().data_ptr(): each.untyped_storage().nbytes() for each in saved}.values())


# Processes and their devices.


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
        """The devices that this process may prepare data on."""
        if self.kind != "cuda":
            return [torch.device(self.kind)]
        numbers = range(self.devices) if self.local_rank is None else [self.local_rank]
        return [torch.device(self.kind, number) for number in numbers]

    def __str__(self) -> str:
        name = f" ({torch.cuda.get_device_name(0)})" if self.kind == "cuda" else ""
        nodes = f" on each of {self.nodes} nodes" if self.nodes > 1 else ""
        return f"{self.processes} process{'es' * (self.processes > 1)} on {self.devices} × {self.kind}{name}{nodes}"


@cache
def _nvidia_cards() -> list[str]:
    """The NVIDIA cards' names, by the driver's own tool. A user who has hidden them all needs no warning."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return []
    try:
        command = ["nvidia-smi", "--query-gpu=name", "--format=csv,noheader"]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=10).stdout.splitlines()
    except (OSError, subprocess.SubprocessError):
        return []


def is_first_process() -> bool:
    """Whether this process has rank 0, which is known before the processes have met."""
    return not (rank_zero_only.rank or int(os.environ.get("NODE_RANK", 0)))  # type: ignore[attr-defined]


def check_others_start(placement: Placement) -> None:
    is_batch_script = (
        SLURMEnvironment.detect() and not TorchElasticEnvironment.detect() and "SLURM_STEP_ID" not in os.environ
    )
    if is_batch_script and placement.processes > 1:
        raise VarstokError(f"this process would wait for {placement.processes - 1} others; start them with srun")


def check_compiling(device: torch.device) -> None:
    """Compile one line now, since the stage that compiles may start after days of another."""
    try:
        torch.compile(lambda values: values.sin() + 1)(torch.ones(8, device=device))
    except Exception as error:  # Triton, the compiler and the linker each fail in their own way
        cause = textwrap.shorten(str(error), 160)
        raise VarstokError(
            f"torch.compile does not work here ({cause}); install Triton, a C compiler and Python's headers, "
            "or set tts_training.compile to false"
        ) from error


def find_placement(settings: TrainingConfig) -> Placement:
    """Refuses a launch that does not match the settings, or that would leave GPUs idle unasked."""
    kind = pick_device({"gpu": "cuda"}.get(settings.accelerator, settings.accelerator)).type
    if settings.accelerator == "auto" and kind != "cuda":  # training has never run on MPS, so it must be asked for
        kind = "cpu"
    if kind == "cpu" and settings.accelerator == "auto" and (cards := _nvidia_cards()):
        warnings.warn(
            f"this machine has an NVIDIA GPU ({cards[0]}) that torch {torch.__version__} cannot use, so training runs "
            "on the CPU; install a CUDA build of torch that suits the driver, or set the stage's accelerator to cpu",
            stacklevel=1,
        )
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
