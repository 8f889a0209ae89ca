"""The facts of this machine that a speed depends on."""

import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil
import torch

from varstok.devices import best_seconds, fast_bfloat16

BEYOND_CACHE_BYTES = 512 << 20


def describe_machine(device: torch.device | None = None) -> dict[str, Any]:
    cpu_info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpu_info.read_text()) if cpu_info.exists() else []
    block = torch.ones(BEYOND_CACHE_BYTES // 4)
    return {
        "processor": names[0] if names else platform.processor(),
        "gpu": torch.cuda.get_device_name(device) if device and device.type == "cuda" else None,
        "threads": torch.get_num_threads(),
        "torch": torch.__version__,
        "onnxruntime": version("onnxruntime"),
        "fast_bfloat16": fast_bfloat16(),
        "memory_gigabytes_per_second": BEYOND_CACHE_BYTES / best_seconds(block.sum) / 1e9,
    }


def peak_bytes() -> int:
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    elif sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    else:
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
