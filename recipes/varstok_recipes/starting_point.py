"""What a stage starts from: the recipe, another model that it builds on, or what an earlier run of it began with."""

import warnings
from pathlib import Path
from typing import Any

from tqdm import tqdm

from varstok.codecs.base import Codec
from varstok.compatibility import network_as_begun
from varstok.config import TokenizerConfig
from varstok.errors import VarstokError
from varstok.model_folder import CONFIG_FILE, read_config
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE
from varstok_recipes.training.placement import is_first_process
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_tts.config import TtsConfig


def settings_so_far(model: Path) -> dict[str, Any] | None:
    """The settings in a stage's model folder, or None if the stage has not written one."""
    return read_config(model)[1] if (model / CONFIG_FILE).exists() else None


def tokenizer_to_resume(asked: TokenizerConfig, stage: Path, steers_threshold: bool) -> TokenizerConfig:
    """The config with which a run goes on. It keeps the clustering that its networks were trained for.

    A steered threshold is left as asked, since the checkpoint holds it.
    """
    begun = settings_so_far(stage / "model")
    # With no checkpoint too, since a part that is trained alone must fit the others.
    if begun:
        asked = asked.replace(network=network_as_begun(asked.network.model_dump(), begun["network"]))
    if not (begun and (stage / CHECKPOINT_FILE).exists()):
        return asked
    kept = TokenizerConfig.parse(begun).clustering
    if steers_threshold:
        kept = kept.replace(threshold=asked.clustering.threshold)
    if changes := [f"{name} {value}" for name, value in kept if value != getattr(asked.clustering, name)]:
        warnings.warn(
            f"{stage} goes on with the clustering that it began with ({', '.join(changes)}); "
            "to change that, use another --out, with this tokenizer as --init",
            stacklevel=1,
        )
    return asked.replace(clustering=kept)


def copy_fitting_weights(source: Codec, target: Codec) -> None:
    """A codebook of another size is left to start afresh."""
    own, theirs = target.state_dict(), source.state_dict()
    fitting = {name: weight for name, weight in theirs.items() if name in own and own[name].shape == weight.shape}
    if "quantizer.codebook" not in fitting:
        fitting.pop("quantizer.counts", None)
    if sum(weight.numel() for weight in fitting.values()) < sum(weight.numel() for weight in own.values()) / 2:
        raise VarstokError("the --init model's networks differ from the recipe's; use the recipe that it was made by")
    target.load_state_dict(fitting, strict=False)


def tts_to_resume(config: TtsConfig, recipe: TtsConfig, stage: Path, model: Path) -> TtsConfig:
    """A duration predictor learns punctuation if the recipe's does, but a run with a checkpoint goes on as it began."""
    if not config.duration_predictor or not recipe.duration_predictor:
        return config
    expressive = config.reads_punctuation or recipe.reads_punctuation
    if (stage / CHECKPOINT_FILE).exists() and (begun := settings_so_far(model)):
        expressive = TtsConfig.parse(begun.get("model")).reads_punctuation
    return config.replace(duration_predictor=config.duration_predictor.replace(expressive=expressive))


def tts_schedule(settings: TtsTrainingConfig, fine_tunes: bool) -> TtsTrainingConfig:
    """Fine-tuning ends early, unless steps or epochs are set."""
    if not fine_tunes or settings.steps or settings.epochs:
        return settings.replace(fine_tuning_epochs=None)
    if settings.fine_tuning_epochs and is_first_process():
        tqdm.write(f"tts: fine-tuning ends by epoch {settings.fine_tuning_epochs:g}; tts_training.epochs lifts that")
    return settings
