"""A stage's batches, made in this process or in workers."""

import io
import itertools
import pickle
from collections.abc import Generator, Iterator
from typing import Any

import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from varstok.workers import usable_cores
from varstok_recipes.training.module import BatchMaker, TrainingModule
from varstok_recipes.training.signals import ignore_signals


def loaded_batches(module: TrainingModule, rank: int) -> Generator[Any, None, None]:
    """This process's batches, from the module's step on. Closing the generator ends the workers."""
    loader = DataLoader(
        Batches(module.make_batch, module.step, rank, module.processes),
        batch_size=None,
        num_workers=min(module.settings.workers, usable_cores()),
        worker_init_fn=ignore_signals,
        pin_memory=module.device.type == "cuda",
    )
    batches: Any = iter(loader)
    try:
        yield from batches
    finally:
        if loader.num_workers:  # left to the end of the process, they would be sent the SIGTERM that they ignore
            batches._shutdown_workers()


class Batches(IterableDataset[Any]):
    """Endless, so no process ever runs out before another."""

    def __init__(self, make_batch: BatchMaker, first_step: int, rank: int, processes: int) -> None:
        self._make_batch, self._first_step, self._rank, self._processes = make_batch, first_step, rank, processes

    def __iter__(self) -> Iterator[Any]:
        worker = get_worker_info()
        offset, stride = (worker.id, worker.num_workers) if worker else (0, 1)
        for step in itertools.count(self._first_step + offset, stride):
            yield self._make_batch(step, self._rank, self._processes)

    def __getstate__(self) -> bytes:
        """Pickle tensors by value for workers that are not forked, or torch would open a file for each tensor."""
        state = io.BytesIO()
        _TensorsByValue(state).dump(vars(self))
        return state.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class _TensorsByValue(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # As an array, a view does not bring all of the tensor that it was cut from.
        if type(value) is torch.Tensor and value.dtype != torch.bfloat16:
            return torch.from_numpy, (value.numpy(force=True),)
        return NotImplemented
