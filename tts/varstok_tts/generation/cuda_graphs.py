"""CUDA graphs, which launch all the kernels of a step at once, for any number of threads and models.

All graphs of a device share one memory pool, since cuBLAS keeps a workspace in the pool of the first graph that needs
one. So they are replayed one after another on the default stream, and leave their results in buffers of their own.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import torch
from torch import Tensor

from varstok.devices import without_cudnn_attention
from varstok.garbage import no_garbage_collection

_lock = threading.RLock()


@contextmanager
def queueing(device: torch.device) -> Iterator[None]:
    """The context in which steps are set up, captured and replayed, whatever modes the caller is in."""
    with ExitStack() as stack:
        # A capture in inference mode leaves the random generator with tensors that no later capture may write to.
        for mode in (torch.inference_mode(False), torch.no_grad(), torch.autocast(device.type, enabled=False)):
            stack.enter_context(mode)
        if device.type == "cuda":
            stack.enter_context(_lock)
            stack.enter_context(torch.cuda.device(device))
            stack.enter_context(without_cudnn_attention())
            default, current = torch.cuda.default_stream(), torch.cuda.current_stream()
            if current != default:
                default.wait_stream(current)
                stack.enter_context(torch.cuda.stream(default))
        yield


def replayable(step: Callable[[], None], device: torch.device) -> Callable[[], None]:
    """A CUDA graph of `step`, which must have run once in this thread. Capturing does not run it."""
    stream, first_graph = _capture_place(device)
    return _capture(step, stream, first_graph.pool()).replay


def read_later(tensor: Tensor) -> Callable[[], list]:
    """Queue a copy to the host. The result waits for that copy alone, and not for the work queued after it."""
    if not tensor.is_cuda:
        return tensor.clone().tolist
    copy, copied = tensor.to("cpu", non_blocking=True), torch.cuda.Event()
    copied.record()

    def read() -> list:
        copied.synchronize()
        return copy.tolist()

    return read


@cache
def _capture_place(device: torch.device) -> tuple[torch.cuda.Stream, torch.cuda.CUDAGraph]:
    """A stream for captures alone, and a graph that keeps the pool alive and is never replayed."""
    # Streams are handed out in rotation, and those of high priority are seldom asked for.
    stream, scratch = torch.cuda.Stream(device, priority=-1), torch.zeros(1, device=device).add_(1)
    return stream, _capture(lambda: scratch.add_(1), stream, torch.cuda.graph_pool_handle())


def _capture(work: Callable[[], object], stream: torch.cuda.Stream, pool: object) -> torch.cuda.CUDAGraph:
    """`torch.cuda.graph` would also wait for the device and empty the allocator's cache."""
    graph = torch.cuda.CUDAGraph()
    # Freeing an old graph in this thread would spoil the capture.
    with no_garbage_collection(), torch.cuda.stream(stream):
        graph.capture_begin(pool, capture_error_mode="thread_local")  # type: ignore[arg-type]
        try:
            work()
        finally:
            graph.capture_end()
    return graph
