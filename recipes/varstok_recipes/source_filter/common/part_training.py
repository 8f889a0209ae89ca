"""What the stages that train one small network of the tokenizer have in common."""

from typing import Any, Protocol

from torch import Tensor
from torch.optim import Optimizer

from varstok.codecs.base import Codec
from varstok_recipes.source_filter.common.config import FeatureTrainingConfig
from varstok_recipes.source_filter.common.parts import part_exporter
from varstok_recipes.training.module import Exporter, Metrics, TrainingModule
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
        self._codec = (codec,)  # in a tuple, it is no part of the stage

    def metrics(self, batch: Any) -> dict[str, Tensor]:
        """A batch's metrics, among them the `loss` to minimize."""
        raise NotImplementedError

    def make_optimizers(self) -> list[Optimizer]:
        (network,) = self.children()
        return [Muon(network, self.settings.weight_decay, self.precision)]

    def steps_per_epoch(self) -> float:
        return self._examples.batches_per_epoch / self.processes

    def train_on(self, batch: Any) -> Metrics:
        with self.autocast():
            metrics = self.metrics(batch)
        metrics["loss"].backward()
        share = learning_rate_share("linear", self.step, self.settings.warmup_steps, self.progress)
        self.update(self.optimizers[0], self.learning_rate * share)
        return metrics

    def held_out_metrics(self) -> Metrics:
        return self.mean_over(self.metrics, self._held_out, HELD_OUT_BATCHES)

    def exporter(self) -> Exporter:
        return part_exporter(self._codec[0], self.part)
