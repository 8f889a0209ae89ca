"""What a TTS model is made of, and how it is sampled."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from varstok.support.settings import Settings


class TransformerConfig(Settings):
    """The defaults are the paper's size."""

    layers: PositiveInt = 12
    heads: PositiveInt = 16
    width: PositiveInt = 1024
    inner_width: PositiveInt = 2816
    dropout: float = Field(default=0.0, ge=0, lt=1)

    @model_validator(mode="after")
    def _heads_fit(self) -> Self:
        if self.width % (2 * self.heads):
            raise ValueError("width must be an even multiple of heads")
        return self


class PointerConfig(Settings):
    width: PositiveInt = 192
    layers: PositiveInt = 4
    prompt_tokens: PositiveInt = 112


class Sampling(Settings):
    """A temperature of 0 always takes the likeliest token. A `top_k` of 0 keeps every token."""

    temperature: float = Field(default=1.0, ge=0, le=5)
    top_k: NonNegativeInt = 100
    top_p: float = Field(default=1.0, gt=0, le=1)


class TtsConfig(Settings):
    transformer: TransformerConfig = TransformerConfig()
    pointer: PointerConfig | None = None
    """Without one, the text is a prefix, and the prompt needs its transcript."""
    front_end: Literal["phonemes", "subwords"] = "phonemes"
    max_characters: int = Field(default=200, ge=20, le=1000)
    """Longer sentences are spoken in parts."""
    sampling: Sampling = Sampling()

    @model_validator(mode="after")
    def _pointer_has_phonemes(self) -> Self:
        if self.pointer and self.front_end != "phonemes":
            raise ValueError("the pointer needs phonemes; set pointer to null to use subwords")
        return self
