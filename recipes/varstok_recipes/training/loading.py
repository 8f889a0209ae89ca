"""A stage's batches, made in this process or in workers."""

import io
import itertools
import pickle
import signal
from collections.abc import Iterator
from typing import Any

import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from varstok_recipes.training.module import BatchMaker


def batch_loader(make_batch: BatchMaker, first_step: int, rank: int, processes: int, workers: int) -> DataLoader[Any]:
    return DataLoader(
        _Batches(make_batch, first_step, rank, processes),
        batch_size=None,
        num_workers=workers,
        worker_init_fn=_outlive_sigterm,
        persistent_workers=workers > 0,  # these Lightning shuts down however training ends, with no signal
    )


def _outlive_sigterm(worker: int) -> None:
    """torchrun and SLURM signal every process, and a dead worker would end training before its checkpoint."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)


class _Batches(IterableDataset[Any]):
    """Endless, so no process ever runs out before another."""

    def __init__(self, make_batch: BatchMaker, first_step: int, rank: int, processes: int) -> None:
        self._make_batch, self._first_step, self._rank, self._processes = make_batch, first_step, rank, processes

    def __iter__(self) -> Iterator[Any]:
        worker = get_worker_info()
        offset, stride = (worker.id, worker.num_workers) if worker else (0, 1)
        for step in itertools.count(self._first_step + offset, stride):
            yield self._make_batch(step, self._rank, self._processes)

    def __getstate__(self) -> bytes:
        """For workers that are not forked. Left to itself, torch would open a file for each of a corpus's tensors."""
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
