"""What code that may run on an NVIDIA GPU has to know of it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch

_lock = threading.Lock()
_users: list[bool] = []
"""An entry for each open `without_cudnn_attention`: the flag as that one found it."""


@contextmanager
def without_cudnn_attention() -> Iterator[None]:
    """cuDNN plans its attention anew for every shape, which takes far longer than the attention itself.

    The flag belongs to the whole process, so the last thread to leave puts back what the first one found.
    """
    with _lock:
        _users.append(torch.backends.cuda.cudnn_sdp_enabled())
        torch.backends.cuda.enable_cudnn_sdp(False)
    try:
        yield
    finally:
        with _lock:
            torch.backends.cuda.enable_cudnn_sdp(_users.pop())


def is_capturing() -> bool:
    """Whether this thread is recording a CUDA graph, during which nothing may be read back from the device."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()
