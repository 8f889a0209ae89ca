"""Which weights a model speaks with, and on what."""

from typing import Literal, get_args

from varstok.errors import VarstokError
from varstok_tts.generation.engine_steps import Engine
from varstok_tts.models.folder import TtsParts

Precision = Literal["auto", "float32", "float16", "int8"]


def accelerate(parts: TtsParts, precision: Precision) -> None:
    """On a CPU, put the model on the engine, for inference only. There, "auto" is int8."""
    model = parts.model
    if precision not in get_args(Precision):
        raise VarstokError(f"there is no precision {precision!r}; choose from {', '.join(get_args(Precision))}")
    if model.device.type != "cpu":
        if precision not in ("auto", "float32"):
            raise VarstokError(f"{precision} is for the CPU; use float32 on {model.device}")
        return
    model.engine = engine = Engine(model, "int8" if precision == "auto" else precision)
    if engine.large and model.config.aids.attempts == 1:  # only judging a take needs the torch weights
        del model.transformer.blocks
    if precision in ("auto", "int8"):
        parts.codec.accelerate()
