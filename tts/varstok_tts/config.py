"""What a TTS model is made of, and how it is sampled."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from varstok.settings import Settings


class TransformerConfig(Settings):
    """The Transformer's size. The defaults are the paper's."""

    layers: PositiveInt = 12
    heads: PositiveInt = 16
    width: PositiveInt = 1024
    inner_width: PositiveInt = 2816
    dropout: float = Field(default=0.0, ge=0, lt=1)
    rotary_base: float = Field(default=10_000.0, gt=1)

    @model_validator(mode="after")
    def _heads_fit(self) -> Self:
        if self.width % (2 * self.heads):
            raise ValueError("width must be an even multiple of heads")
        return self


class DurationPredictorConfig(Settings):
    """The size of the duration predictor, and the length of its model's prompts."""

    width: PositiveInt = 192
    layers: PositiveInt = 4
    prompt_tokens: PositiveInt = 112
    expressive: bool = False
    """The model knows the punctuation that ends each phrase, and its timing varies with the seed."""


class Aids(Settings):
    """What helps the paper's model to learn from a small corpus, and makes it a `GuidedValle`. Layers count from 0."""

    computed_tables: bool = False
    """The embedding and the head are computed from the codebook's vectors."""
    joined: bool = False
    """The model trains after prompts, with an ID at their end, and each phoneme has one position."""
    guided_layers: tuple[NonNegativeInt, ...] = ()
    """Guided attention: two heads in each of these learn to attend to the phoneme being spoken and to the next."""
    phoneme_loss_layers: tuple[NonNegativeInt, ...] = Field(default=(), max_length=2)
    """Auxiliary losses predict the current phoneme after the first of these, and the next phoneme after the second."""
    attempts: int = Field(default=1, ge=1, le=32)
    """The most attempts at a piece of text, when the guided heads show a skip, a repeat or a stall. Greedy gets one."""

    @property
    def need_alignment(self) -> bool:
        return bool(self.guided_layers or self.phoneme_loss_layers)

    @model_validator(mode="after")
    def _build_on_one_another(self) -> Self:
        if self.need_alignment and not self.joined:
            raise ValueError("guided_layers and phoneme_loss_layers need joined")
        if self.attempts > 1 and not self.guided_layers:
            raise ValueError("attempts are compared by the attention of guided_layers; give some")
        if list(self.phoneme_loss_layers) != sorted(self.phoneme_loss_layers):
            raise ValueError("phoneme_loss_layers must be in order")
        return self


class Sampling(Settings):
    """How tokens are drawn. A temperature of 0 always takes the likeliest, and a `top_k` of 0 keeps them all."""

    temperature: float = Field(default=1.0, ge=0, le=5)
    top_k: NonNegativeInt = 100
    top_p: float = Field(default=1.0, gt=0, le=1)


class TtsConfig(Settings):
    """A TTS model. The defaults describe the paper's."""

    transformer: TransformerConfig = TransformerConfig()
    duration_predictor: DurationPredictorConfig | None = None
    """Without one, the text is a prefix, and the prompt needs its transcript."""
    aids: Aids = Aids()
    front_end: Literal["phonemes", "subwords"] = "phonemes"
    language: str = Field(default="en-us", pattern=r"^[a-z]{2,3}(-[a-zA-Z0-9]+)*$")
    """The espeak code of the language that the model speaks."""
    max_characters: int = Field(default=200, ge=20, le=1000)
    """Longer sentences are spoken in parts."""
    sampling: Sampling = Sampling()

    @property
    def reads_punctuation(self) -> bool:
        """Whether the model learned that a question mark means a rise."""
        return self.duration_predictor.expressive if self.duration_predictor else self.aids.need_alignment

    @model_validator(mode="after")
    def _duration_predictor_has_phonemes(self) -> Self:
        if self.duration_predictor and self.front_end != "phonemes":
            raise ValueError("the duration predictor needs phonemes; set duration_predictor to null to use subwords")
        return self

    @model_validator(mode="after")
    def _aids_fit(self) -> Self:
        aids, size = self.aids, self.transformer
        if self.duration_predictor and aids != Aids():
            raise ValueError("aids are for a model with no duration predictor; set duration_predictor to null")
        if aids.joined and self.front_end != "phonemes":
            raise ValueError("aids.joined needs phonemes")
        if any(layer >= size.layers for layer in (*aids.guided_layers, *aids.phoneme_loss_layers)):
            raise ValueError(f"aids name a layer past the last, which is {size.layers - 1}")
        if aids.guided_layers and size.heads < 2:
            raise ValueError("aids.guided_layers need two heads or more")
        return self
