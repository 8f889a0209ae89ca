"""Narrower weights. A token costs one pass over them, so memory bandwidth sets the speed."""

from typing import Literal, get_args

from varstok.errors import VarstokError
from varstok.support.packed_linear import Float16Linear, Int8Linear, has_float16_kernels, has_int8_kernels, pack_layers
from varstok_tts.models.folder import TtsParts

Precision = Literal["auto", "float32", "float16", "int8"]

# Below this, float16 weights nearly fit a processor's cache, and int8 would save little.
LARGE_MODEL_PARAMETERS = 30_000_000


def accelerate(parts: TtsParts, precision: Precision) -> None:
    """Convert the model in place, for inference only. "auto" goes by its size and by the machine's kernels."""
    model = parts.model
    if precision not in get_args(Precision):
        raise VarstokError(f"there is no precision {precision!r}; choose from {', '.join(get_args(Precision))}")
    large = sum(parameter.numel() for parameter in model.parameters()) > LARGE_MODEL_PARAMETERS
    possible = {"float32": True, "float16": has_float16_kernels(model.device), "int8": has_int8_kernels(model.device)}
    if precision == "auto":
        precision = "int8" if large else "float16"
    elif not possible[precision]:
        raise VarstokError(f"torch has no {precision} kernels for {model.device} here; use float32")
    if precision == "float32" or not possible[precision]:
        return
    if precision == "int8":
        pack_layers([*model.transformer.blocks, model], Int8Linear)
    else:
        pack_layers(list(model.modules()), Float16Linear)
    parts.codec.accelerate()
