"""Install torch into this Python, as the build that suits the machine.

usage: install_torch.py VERSION CPU_INDEX

On Linux, pip's default torch is the CUDA build, which brings several GB of libraries that only an NVIDIA card uses.
"""

import platform
import subprocess
import sys

OLDEST_MACOS = 14
OLDEST_DRIVER = 580
"""That CUDA 13 runs on."""


def unsupported(system: str, machine: str, macos: str) -> str | None:
    """Why nothing can be installed here, where pip would only say that it found no version."""
    if system == "Darwin" and machine != "arm64":
        return "torch has no build for Intel Macs. On Apple silicon, use a Python that is built for arm64."
    if system == "Darwin" and int(macos.split(".")[0]) < OLDEST_MACOS:
        return f"torch needs macOS {OLDEST_MACOS} or newer, and this is {macos}."
    return None


def nvidia_driver() -> int | None:
    """Its major version, or None where no NVIDIA card works."""
    query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    try:
        return int(subprocess.run(query, capture_output=True, check=True, timeout=60).stdout.split(b".")[0])
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def pip_install(*arguments: str, stderr: int | None = None) -> bool:
    return subprocess.run([sys.executable, "-m", "pip", "install", *arguments], stderr=stderr).returncode == 0


def install_cpu_build(version: str, index: str) -> bool:
    """From wherever pip is set to look, or else from `index`, which is asked for nothing but torch."""
    wheel = ["--no-deps", f"torch=={version}+cpu"]
    # Most indexes lack it, and pip's error would read as if the install had failed. Its progress is on stdout.
    if pip_install(*wheel, stderr=subprocess.DEVNULL):
        return True
    return pip_install(*wheel, "--index-url", index, "--retries", "1", "--timeout", "20")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def main(version: str, cpu_index: str) -> int:
    if reason := unsupported(platform.system(), platform.machine(), platform.mac_ver()[0]):
        say(f"VARSTok cannot be installed here: {reason}")
        return 1
    if platform.system() == "Linux":
        if (driver := nvidia_driver()) is None:
            say("There is no NVIDIA card, so the CPU build of torch is installed.")
            if not install_cpu_build(version, cpu_index):
                say("The CPU build cannot be had. The default build works too, but is a download of several GB.")
        else:
            say("There is an NVIDIA card, so the CUDA build of torch is installed. It is a download of several GB.")
            if driver < OLDEST_DRIVER:
                say(f"It needs driver {OLDEST_DRIVER} to use the card, and this is {driver}: see docs/installing.md.")
    # Where the CPU build is in, this adds only what it depends on.
    return 0 if pip_install(f"torch=={version}") else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
