"""All that a stage needs to go on from where it stopped."""

import math
import pickle
from pathlib import Path
from typing import Any

import torch
from torch.optim import Optimizer

from varstok.compatibility import current_weights
from varstok.errors import VarstokError
from varstok.files.atomic import atomic_path
from varstok_recipes.training.module import TrainingModule

VERSION = 3
"""Version 1 lacks `epochs` and `best_loss`. Before 3, weights have the names in `varstok.compatibility`."""
CHECKPOINT_FILE = "last.ckpt"
BEST_CHECKPOINT_FILE = "best.ckpt"
BEST_MODEL_FOLDER = "best"


def save_checkpoint(path: Path, module: TrainingModule, optimizers: list[Optimizer]) -> None:
    weights = module.state_dict()
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise VarstokError(f"the weights are not finite at step {module.step}; the last good checkpoint is kept")
    state = {
        "version": VERSION,
        "step": module.step,
        "seconds": module.seconds,
        "epochs": float(module.epochs_done),
        "best_loss": module.best_loss,
        "tokenizer": module.tokenizer,
        "weights": weights,
        "optimizers": [optimizer.state_dict() for optimizer in optimizers],
    }
    with atomic_path(path) as scratch:
        torch.save(state, scratch)


def restore_checkpoint(path: Path, module: TrainingModule) -> list[dict[str, Any]]:
    """Put the weights and the clock back into `module`, and return the optimizers' states."""
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        version = state["version"]
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, LookupError, TypeError, ValueError) as error:
        raise VarstokError(f"{path} is damaged; delete it, and go on from the model folder with --init") from error
    if version not in range(1, VERSION + 1):
        raise VarstokError(f"{path} has version {version!r}, and {VERSION} is known; upgrade varstok")
    try:
        module.load_state_dict(current_weights(state["weights"]))
    except RuntimeError as error:
        raise VarstokError(f"{path} is of a model with other settings; restore them, or use another --out") from error
    module.step, module.seconds, module.best_loss = state["step"], state["seconds"], state.get("best_loss", math.inf)
    module.resumed_at = (module.step, state["epochs"]) if "epochs" in state else (0, 0.0)
    if state.get("tokenizer", "") != module.tokenizer:
        # The tokenizer has trained further, so the budget starts again, from these weights.
        module.seconds, module.best_loss = 0.0, math.inf
        if module.settings.steps or module.settings.epochs:
            module.step, module.resumed_at = 0, (0, 0.0)
    return state["optimizers"]
