"""What this machine has and is quick at."""

import time
from collections.abc import Callable
from functools import cache

import torch

from varstok.errors import VarstokError


def pick_device(name: str | torch.device) -> torch.device:
    """A device that works here. "auto" is the accelerator if there is one."""
    if name == "auto":
        return torch.accelerator.current_accelerator(check_available=True) or torch.device("cpu")
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise VarstokError(f"there is no device {name} here; use cpu, or one such as cuda:0 or mps") from error
    return device


@cache
def fast_bfloat16(device: str | torch.device = "cpu") -> bool:
    """Whether bfloat16 products beat float32. A CPU without the instructions is a hundred times slower."""
    device = torch.device(device)
    if device.type != "cpu":
        return device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False)
    full = torch.ones(384, 384)
    half = full.bfloat16()
    return 1.2 * best_seconds(lambda: half @ half) < best_seconds(lambda: full @ full)


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, which other load on the machine disturbs least."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)
