"""The parts of the tokenizer that are trained by a stage each, and what those stages share."""

from functools import partial
from pathlib import Path
from typing import Any, Protocol

from filelock import FileLock
from torch import Tensor
from torch.optim import Optimizer

from varstok.codecs.base import Codec
from varstok.model_folder import CONFIG_FILE, load_codec, save_codec
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.training.config import DECODER, TOKENS
from varstok_recipes.training.module import Exporter, Metrics, TrainingModule, copy_to_cpu
from varstok_recipes.training.optimizers import Muon, learning_rate_share

# Several stages write one tokenizer's folder, each only its own part, so some can run side by side.

ENHANCER, RECOGNIZER, GAN_POSTFILTER = "enhancer", "recognizer", "gan_postfilter"
PARTS = (ENHANCER, RECOGNIZER, TOKENS, GAN_POSTFILTER)
_PREFIXES = {
    ENHANCER: "full_band.enhancer.",
    RECOGNIZER: "recognizer.",
    DECODER: "decoder.",
    GAN_POSTFILTER: "full_band.gan_postfilter.",
}


def part_exporter(codec: Codec, part: str) -> Exporter:
    return partial(_export_part, copy_to_cpu(codec), part)


def _export_part(codec: Codec, part: str, folder: Path) -> None:
    """Write one part's weights into the folder's tokenizer, or all of `codec` if it holds none of these sizes."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        merged = load_codec(folder) if (folder / CONFIG_FILE).exists() else codec
        weights = codec.state_dict()
        if _shapes(merged) != _shapes(codec):
            merged = codec
        merged.load_state_dict({name: weights[name] for name in weights if _writes(part, name)}, strict=False)
        if part == TOKENS:
            merged.quantizer.clustering = codec.quantizer.clustering
        save_codec(merged, folder, half=True)


def _writes(part: str, weight: str) -> bool:
    """Whether a part owns a weight. The tokens' stage goes on training the recognizer."""
    if part == TOKENS:
        return not weight.startswith((_PREFIXES[ENHANCER], _PREFIXES[GAN_POSTFILTER]))
    return weight.startswith(_PREFIXES[part])


def _shapes(codec: Codec) -> dict[str, object]:
    return {name: weight.shape for name, weight in codec.state_dict().items()}


# What the stages that train one small network of the tokenizer have in common.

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
