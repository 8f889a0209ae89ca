"""Four stages write one tokenizer's folder, each only its own part, so some can run side by side."""

from functools import partial
from pathlib import Path

from filelock import FileLock

from varstok.codecs.base import Codec
from varstok.model_folder import CONFIG_FILE, load_codec, save_codec
from varstok_recipes.training.module import Exporter, copy_to_cpu

ENHANCER, RECOGNIZER, TOKENS, GAN_POSTFILTER = PARTS = ("enhancer", "recognizer", "tokens", "gan_postfilter")
_PREFIXES = {ENHANCER: "full_band.enhancer.", RECOGNIZER: "recognizer.", GAN_POSTFILTER: "full_band.gan_postfilter."}


def part_exporter(codec: Codec, part: str) -> Exporter:
    return partial(_export_part, copy_to_cpu(codec), part)


def _export_part(codec: Codec, part: str, folder: Path) -> None:
    """Write one part's weights into the folder's tokenizer, or all of `codec` if it holds none of these sizes."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        merged = load_codec(folder) if (folder / CONFIG_FILE).exists() else codec
        weights = codec.state_dict()
        if _shapes(merged) != _shapes(codec):
            merged = codec
        merged.load_state_dict({name: weights[name] for name in weights if _writes(part, name)}, strict=False)
        if part == TOKENS:
            merged.quantizer.clustering = codec.quantizer.clustering
        save_codec(merged, folder, half=True)


def _writes(part: str, weight: str) -> bool:
    """Whether a part owns a weight. The tokens' stage goes on training the recognizer."""
    if part == TOKENS:
        return not weight.startswith((_PREFIXES[ENHANCER], _PREFIXES[GAN_POSTFILTER]))
    return weight.startswith(_PREFIXES[part])


def _shapes(codec: Codec) -> dict[str, object]:
    return {name: weight.shape for name, weight in codec.state_dict().items()}
