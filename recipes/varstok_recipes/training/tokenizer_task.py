"""What each kind of tokenizer brings to a run: what it needs of the corpus, and its training."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, TypeVar

from varstok.codecs.base import Codec
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.training.config import TrainingConfig
from varstok_recipes.training.forecast import Forecast

Config = TypeVar("Config", bound=TrainingConfig)


class TokenizerTask(ABC, Generic[Config]):
    def __init__(self, settings: Config, caches: Caches, forecast: Forecast | None = None) -> None:
        """With a `forecast`, training is only tried, as in `fit`."""
        self.settings, self.caches, self.forecast = settings, caches, forecast

    def check_launch(self, processes: int) -> None:
        """Refuse a number of processes that cannot train it."""

    @abstractmethod
    def check(self, utterances: Sequence[Utterance]) -> Corpus:
        """Decode every clip, and keep those that can be trained on."""

    def prepare(self, utterances: Sequence[Utterance]) -> list[tuple[str, str]]:
        """Compute whatever else training reads, and return what was skipped."""
        return []

    @abstractmethod
    def train(
        self, codec: Codec, utterances: Sequence[Utterance], folder: Path, part: str | None, init: Path | None = None
    ) -> None:
        """Train all of `codec`, or the `part` named, and write `folder`/model. `init` is where it came from."""
