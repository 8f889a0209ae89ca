"""Three stages write one tokenizer's folder, each only its own part, so they can run in any order or side by side."""

from pathlib import Path

from filelock import FileLock

from varstok.codecs.base import Codec
from varstok.files.model_folder import CONFIG_FILE, load_codec, save_codec

RESTORER, FINISHER, TOKENS = "restorer", "finisher", "tokens"
PARTS = (RESTORER, TOKENS, FINISHER)


def export_part(codec: Codec, part: str, folder: Path) -> None:
    """Where the folder holds no tokenizer of these sizes yet, all of `codec` is written."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        merged = load_codec(folder) if (folder / CONFIG_FILE).exists() else codec
        weights = codec.state_dict()
        if _shapes(merged) != _shapes(codec):
            merged = codec
        merged.load_state_dict({name: weights[name] for name in weights if _part_of(name) == part}, strict=False)
        if part == TOKENS:
            merged.config = codec.config
        save_codec(merged, folder, half=True)


def _part_of(weight: str) -> str:
    return next((part for part in (RESTORER, FINISHER) if weight.startswith(f"full_band.{part}.")), TOKENS)


def _shapes(codec: Codec) -> dict[str, object]:
    return {name: weight.shape for name, weight in codec.state_dict().items()}
