"""All that a stage needs to go on from where it stopped."""

import math
import pickle
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import torch
from safetensors import SafetensorError
from torch import Tensor
from torch.utils._pytree import tree_map_only

from varstok.compatibility import current_checkpoint
from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok.model_folder import WEIGHTS_FILE
from varstok_recipes.training.module import Exporter, TrainingModule
from varstok_recipes.training.placement import is_first_process

VERSION = 4
"""`varstok.compatibility` reads the earlier ones."""
CHECKPOINT_FILE = "last.ckpt"
BEST_CHECKPOINT_FILE = "best.ckpt"
BEST_MODEL_FOLDER = "best"

_restored: set[Path] = set()


class CheckpointWriter:
    """Copies a stage's state off the device, and writes it in another thread while training goes on."""

    def __init__(self, folder: Path, model_folder: Path) -> None:
        self._folder, self._model_folder = folder, model_folder
        self._thread = ThreadPoolExecutor(1, "checkpoint")
        self._writing: Future[None] | None = None

    def save(self, module: TrainingModule, best: bool) -> None:
        """The checkpoint and the model folder. With `best`, both are also kept as the best so far."""
        self.wait()
        state = {
            "version": VERSION,
            "step": module.step,
            "seconds": module.seconds,
            "epochs": float(module.epochs_done),
            "best_loss": module.best_loss,
            "tokenizer": module.tokenizer,
            "weights": dict(module.state_dict()),
            "optimizers": [optimizer.state_dict() for optimizer in module.optimizers],
        }
        state = tree_map_only(Tensor, lambda tensor: tensor.to("cpu", copy=True), state)
        self._writing = self._thread.submit(self._write, state, module.exporter(), best)

    def check(self) -> None:
        """Raise the error of a write that has failed."""
        if self._writing and self._writing.done():
            self.wait()

    def wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def close(self) -> None:
        self._thread.shutdown()
        self.wait()

    def _write(self, state: dict[str, Any], export: Exporter, best: bool) -> None:
        if not all(tensor.isfinite().all() for tensor in state["weights"].values()):
            raise VarstokError(f"the weights are not finite at step {state['step']}; the last good checkpoint is kept")
        try:
            # The checkpoint comes last, so that no model is older than it, and a finished stage has nothing to write.
            export(self._model_folder)
            if best:
                export(self._folder / BEST_MODEL_FOLDER)
            with atomic_path(self._folder / CHECKPOINT_FILE) as scratch, scratch.open("wb") as file:
                torch.save(state, file)
            if best:
                _link(self._folder / CHECKPOINT_FILE, self._folder / BEST_CHECKPOINT_FILE)
        except (OSError, RuntimeError, SafetensorError) as error:
            cause = error.__context__ if isinstance(error.__context__, OSError) else error  # torch hides the system's
            raise VarstokError(
                f"cannot write the checkpoint of step {state['step']} in {self._folder} ({cause}); "
                "any earlier one is kept, so free some space and resume"
            ) from error


def _link(source: Path, target: Path) -> None:
    """A second name for the same bytes, or a copy where the file system has no such thing."""
    with atomic_path(target) as scratch:
        scratch.unlink()
        try:
            scratch.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, scratch)


def read_checkpoint(path: Path, mmap: bool = False) -> dict[str, Any]:
    """With `mmap`, the tensors are not read until they are used."""
    try:
        state = torch.load(path, map_location="cpu", weights_only=True, mmap=mmap)
        version = state["version"]
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError, TypeError, ValueError) as error:
        raise VarstokError(f"{path} is damaged; give the model folder as --init to another run") from error
    if version not in range(1, VERSION + 1):
        raise VarstokError(f"{path} has version {version!r}, and {VERSION} is known; upgrade varstok")
    return current_checkpoint(state)


def restore_checkpoint(path: Path, module: TrainingModule) -> list[dict[str, Any]]:
    """Put the weights and the clock back into `module`, and return the optimizers' states."""
    state = read_checkpoint(path)
    try:
        module.load_state_dict(state["weights"])
    except RuntimeError as error:
        raise VarstokError(f"{path} is of a model with other settings; restore them, or use another --out") from error
    module.step, module.seconds, module.best_loss = state["step"], state["seconds"], state["best_loss"]
    module.resumed_at = (0, 0.0) if state["epochs"] is None else (module.step, state["epochs"])
    if state["tokenizer"] != module.tokenizer:
        # The tokenizer has trained further, so the budget starts again, from these weights.
        module.seconds, module.best_loss = 0.0, math.inf
        if module.settings.steps or module.settings.epochs:
            module.step, module.resumed_at = 0, (0, 0.0)
    return state["optimizers"]


def restore_model_folder(module: TrainingModule, folder: Path) -> None:
    """Write a finished stage's model again if it is gone. Each part that shares the folder then adds its own."""
    if is_first_process() and (folder in _restored or not (folder / WEIGHTS_FILE).exists()):
        _restored.add(folder)
        module.eval().exporter()(folder)


def restore_optimizers(module: TrainingModule, states: list[dict[str, Any]]) -> None:
    """Load the optimizers' moments and steps. Their settings stay the recipe's."""
    for optimizer, saved in zip(module.optimizers, states, strict=False):
        own = optimizer.state_dict()["param_groups"]
        if [len(group["params"]) for group in own] != [len(group["params"]) for group in saved["param_groups"]]:
            raise VarstokError("the checkpoint is of another optimizer; restore that setting, or use another --out")
        optimizer.load_state_dict({"state": saved["state"], "param_groups": own})
    states.clear()
