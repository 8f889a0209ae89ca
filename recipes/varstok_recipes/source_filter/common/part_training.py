"""What the stages that train one small network of the tokenizer have in common."""

from pathlib import Path
from typing import Any, Protocol

from torch import Tensor

from varstok.codecs.base import Codec
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.parts import export_part
from varstok_recipes.training.module import Metrics, TrainingModule
from varstok_recipes.training.muon import Muon
from varstok_recipes.training.schedules import learning_rate_share

HELD_OUT_BATCHES = 8


class Examples(Protocol):
    batches_per_epoch: float

    def __call__(self, step: int, rank: int, processes: int) -> Any: ...


class PartTraining(TrainingModule):
    """A subclass holds the one network that it trains, and gives a batch's `metrics`."""

    settings: FeatureTrainingConfig
    part: str
    learning_rate: float

    def __init__(self, codec: Codec, examples: Examples, held_out: Examples, settings: FeatureTrainingConfig) -> None:
        super().__init__(settings, examples)
        self._examples, self._held_out = examples, held_out
        self._export = lambda folder: export_part(codec, self.part, folder)

    def metrics(self, batch: Any) -> dict[str, Tensor]:
        """With the `loss`."""
        raise NotImplementedError

    def configure_optimizers(self) -> Muon:
        (network,) = self.children()
        return Muon(network, self.settings.weight_decay)

    def steps_per_epoch(self) -> float:
        return self._examples.batches_per_epoch / self.trainer.world_size

    def train_on(self, batch: Any) -> Metrics:
        metrics = self.metrics(batch)
        self.manual_backward(metrics["loss"])
        share = learning_rate_share("linear", self.step, self.settings.warmup_steps, self.progress)
        self.update(self.optimizers(), self.learning_rate * share)
        return metrics

    def held_out_metrics(self) -> Metrics:
        return self.mean_over(self.metrics, self._held_out, HELD_OUT_BATCHES)

    def export(self, folder: Path) -> None:
        self._export(folder)
