"""What each kind of TTS model brings to the training stage: its data and its losses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, Self, TypeVar

from torch import Tensor

from varstok.codecs.base import Codec
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_tts.models.base import SpeechModel

Model = TypeVar("Model", bound=SpeechModel)


class Batch(Protocol):
    @property
    def targets(self) -> Tensor:
        """(rows, time), negative where nothing is to be learned."""

    def rows(self, chosen: slice | list[int]) -> Self: ...

    def in_bucket(self, positions: int) -> Self:
        """The batch, padded to one of the few shapes that hold all batches of up to `positions`."""


Losses = Callable[[Any, Any], dict[str, Tensor]]
"""A model and a batch → the `loss`, and other metrics to log."""


class Examples(Protocol):
    """A corpus in the form that one kind of model learns from."""

    batches_per_epoch: float
    full_batches: float
    """As many as an epoch would fill with no padding."""

    def __call__(self, step: int) -> Batch:
        """The whole batch of an update, however many processes share it."""


class TtsTask(ABC, Generic[Model]):
    losses: Losses

    def __init__(self, model: Model, codec: Codec, settings: TtsTrainingConfig) -> None:
        self.model, self.codec, self.settings = model, codec, settings

    @abstractmethod
    def tokenize(self, caches: Caches, utterances: Sequence[Utterance], units: Cached) -> Cached:
        """The records that `examples` are made from. `units` holds the transcripts."""

    @abstractmethod
    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> Examples:
        """Each utterance has a record in `tokens`."""
