"""What each kind of tokenizer brings to a run: what it needs of the corpus, and its training."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Generic, TypeVar

from varstok.codecs.base import Codec
from varstok.config import ClusteringConfig
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.data.cache import Caches
from varstok_recipes.training.config import TrainingConfig

Config = TypeVar("Config", bound=TrainingConfig)


class TokenizerTask(ABC, Generic[Config]):
    def __init__(self, settings: Config, caches: Caches) -> None:
        self.settings, self.caches = settings, caches

    def check_launch(self, processes: int) -> None:
        """Refuse a number of processes that cannot train it."""

    def clustering_to_resume(self, asked: ClusteringConfig, begun: ClusteringConfig) -> ClusteringConfig:
        """The networks were trained for the clustering that the run began with."""
        return begun

    @abstractmethod
    def check(self, utterances: Sequence[Utterance]) -> Corpus:
        """Decode every clip, and keep those that can be trained on."""

    def prepare(self, utterances: Sequence[Utterance]) -> list[tuple[str, str]]:
        """Compute whatever else training reads, and return what was skipped."""
        return []

    @abstractmethod
    def train(self, codec: Codec, utterances: Sequence[Utterance], folder: Path, part: str | None) -> None:
        """Train all of `codec`, or the `part` named, and write `folder`/model."""
