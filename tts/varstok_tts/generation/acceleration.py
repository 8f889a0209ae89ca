"""Which weights a model speaks with, and where each part of it runs."""

from typing import Literal, get_args

import torch

from varstok.devices import fast_bfloat16
from varstok.errors import VarstokError
from varstok_tts.generation.engine_generator import EngineGenerator
from varstok_tts.generation.loop import TokenGenerator
from varstok_tts.generation.static_generator import StaticGenerator
from varstok_tts.models.folder import TtsParts

Precision = Literal["auto", "float32", "bfloat16", "float16", "int8"]


def choose_precision(precision: Precision, device: torch.device) -> Precision:
    """What "auto" means on a device: int8 on a CPU, bfloat16 where that is native, and otherwise float32."""
    if precision not in get_args(Precision):
        raise VarstokError(f"there is no precision {precision!r}; choose from {', '.join(get_args(Precision))}")
    if precision == "int8" and device.type != "cpu":
        raise VarstokError(f"int8 is for the CPU; use auto, bfloat16, float16 or float32 on {device}")
    if precision != "auto":
        return precision
    return "int8" if device.type == "cpu" else "bfloat16" if fast_bfloat16(device) else "float32"


def accelerate(parts: TtsParts, precision: Precision) -> TokenGenerator:
    """The quickest generator for the device that a model is on. The parts are left fit for speaking only."""
    model, codec = parts.model, parts.codec
    precision = choose_precision(precision, model.device)
    if model.device.type == "cpu" and precision in ("float32", "float16", "int8"):
        engine = EngineGenerator(model, precision)
        if not engine.leaves_a_core and not model.decodes_with_blocks:
            del model.transformer.blocks  # a large model's would double the memory
        if precision == "int8":
            codec.accelerate()
        return engine
    generator = StaticGenerator(model, precision)
    model.offload_to_cpu()
    if codec.quickest_on_cpu:
        codec.cpu()
        if precision != "float32":
            codec.accelerate()
    return generator
