"""What serves the files and recipes of earlier releases: the names that they used, and the tokenizers they shipped."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

Value = TypeVar("Value")

FORMER_PARTS = {"restorer": "enhancer", "finisher": "gan_postfilter"}
_FORMER_WEIGHTS = FORMER_PARTS | {
    "pointer": "duration_predictor",
    "sound_groups": "phone_classes",
    "critics": "discriminators",
    "probes": "phoneme_heads",
    "group_head": "class_head",
}
_FORMER_SETTINGS = {
    "network": {"sound_groups": "phone_classes"},
    "full_band": FORMER_PARTS,
    "model": {"pointer": "duration_predictor"},
    "tts": {"pointer": "duration_predictor"},
    "aids": {"taught_layers": "guided_layers", "probed_layers": "phoneme_loss_layers", "takes": "attempts"},
    "tokenizer_training": FORMER_PARTS | {"impression_weight": "perceptual_weight"},
    "gan_postfilter": {
        "critic_learning_rate": "discriminator_learning_rate",
        "critic_steps": "discriminator_steps",
        "waveform_critic": "waveform_discriminator",
    },
    "tts_training": {"voice_copies": "augmented_copies"},
}
"""By the section that they stood in, up to release 0.2."""


def current_settings(values: Any, section: str = "") -> Any:
    """The nested settings of an earlier release's model folder or recipe file, under today's names."""
    if not isinstance(values, dict):
        return values
    names = _FORMER_SETTINGS.get(section, {})
    renamed = {str(names.get(name, name)): value for name, value in values.items()}
    return {name: current_settings(value, name) for name, value in renamed.items()}


def current_weights(weights: Mapping[str, Value]) -> dict[str, Value]:
    """The state dict of an earlier release's model folder or checkpoint, under today's names."""
    return {
        ".".join(_FORMER_WEIGHTS.get(part, part) for part in name.split(".")): each for name, each in weights.items()
    }


def current_checkpoint(state: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint of any version, as today's. Version 1 did not count `epochs`, which is then None."""
    if state["version"] > 2:
        return state
    defaults = {"epochs": None, "best_loss": math.inf, "tokenizer": ""}
    return {**defaults, **state, "weights": current_weights(state["weights"])}


class ShippedTokenizers:
    """Lets a shipped tokenizer decode for those that other releases shipped, which are loaded when first needed.

    Each method takes `own`, the `Tokenizer` that was asked, and returns it unless another one is called for. They are
    typed loosely because model folders, and so tokenizers, import this module.
    """

    def __init__(self, folders: Mapping[str, Path]) -> None:
        """`folders` has every tokenizer that was ever shipped, by its identity."""
        self._folders = folders
        self._loaded: dict[str, Any] = {}

    def decoder_for(self, own: Value, tokens: Any, voice: Any) -> tuple[Value, Any]:
        """The tokenizer to decode with, and the tokens. If another made `voice`, they are encoded again by that one."""
        maker, decoder = self._with_identity(own, tokens.model), self._with_voice(own, voice)
        if decoder is None or decoder is maker:
            return maker, tokens
        return decoder, decoder.encode(maker.decode(tokens), maker.sample_rate)

    def maker_of_voice(self, own: Value, voice: Any) -> Value:
        """A speaker embedding does not say which of them made it, but its size does."""
        maker: Value = self._with_voice(own, voice) or own
        return maker

    def _with_voice(self, own: Any, voice: Any) -> Any:
        known = (self._with_identity(own, identity) for identity in [own.identity, *self._folders])
        return next((each for each in known if voice.shape == (each.codec.voice_size,)), None)

    def _with_identity(self, own: Any, identity: str) -> Any:
        if identity == own.identity or not {identity, own.identity} <= self._folders.keys():
            return own
        if identity not in self._loaded:
            self._loaded[identity] = own.load(self._folders[identity], str(own.device))
        return self._loaded[identity]
