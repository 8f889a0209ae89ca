"""Short hashes that say whether two inputs or two sets of weights are the same."""

import hashlib
from pathlib import Path

import torch
from torch import nn

from varstok.model_folder import CONFIG_FILE, TOKENIZER_FOLDER, WEIGHTS_FILE


def file_fingerprint(path: Path | None) -> str:
    if path is None or not path.is_file():
        return "absent"
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError:
        return "unreadable"


def model_fingerprint(folder: Path) -> str:
    files = [place / name for place in (folder, folder / TOKENIZER_FOLDER) for name in (CONFIG_FILE, WEIGHTS_FILE)]
    return hashlib.sha256("".join(map(file_fingerprint, files)).encode()).hexdigest()[:16]


def weights_fingerprint(network: nn.Module) -> str:
    digest = hashlib.sha256()
    for _, values in sorted(network.state_dict().items()):
        digest.update(values.cpu().reshape(-1).view(torch.uint8).numpy().data)
    return digest.hexdigest()[:16]
