"""The settings that a user asked for by name. Each either applies or is refused: none is ignored in silence."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from varstok.config import ClusteringConfig, TokenizerConfig
from varstok.errors import VarstokError
from varstok.settings import Settings
from varstok_recipes.recipe import Recipe
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_tts.config import TtsConfig

Asked = Mapping[str, Any]
"""By dotted key, as in `Recipe.asked`."""

CLUSTERING = "tokenizer.clustering."
LAUNCH = ("accelerator", "devices", "nodes")
"""A launch script gives these to both stages, whichever of them trains."""


def clustering_of_kept_tokenizer(asked: Asked, kept: TokenizerConfig) -> ClusteringConfig:
    """A tokenizer that is not trained can still be clustered in another way. Nothing else about it can change."""
    changes = {key.removeprefix(CLUSTERING): value for key, value in asked.items() if key.startswith(CLUSTERING)}
    kept = kept.replace(clustering=kept.clustering.replace(**changes))
    _refuse_changes(asked, "tokenizer.", kept, "this run keeps its tokenizer")
    _refuse(asked, _unused_in_clustering(kept.clustering))
    return kept.clustering


def check_tokenizer_is_not_trained(asked: Asked) -> None:
    """A value that was given to both stages does apply, to the one that trains."""
    for key, value in asked.items():
        stage, _, name = key.partition(".")
        if stage == "tokenizer_training" and name not in LAUNCH and asked.get(f"tts_training.{name}") != value:
            _refuse(asked, [(key, "this run trains no tokenizer")])


def check_tokenizer_training(asked: Asked, recipe: Recipe) -> None:
    _refuse(asked, _unused_in_clustering(recipe.tokenizer.clustering))
    _refuse(asked, _unused_in_tokenizer_training(recipe))


def check_tts_training(asked: Asked, recipe: Recipe, model: TtsConfig, fine_tunes: bool) -> None:
    if fine_tunes:
        _refuse_changes(asked, "tts.", model, "fine-tuning keeps the settings of the --init model")
    _refuse(asked, _unused_in_tts_training(asked, recipe.tts_training, model, fine_tunes))


def _unused_in_clustering(clustering: ClusteringConfig) -> Iterator[tuple[str, str]]:
    if not clustering.variable:
        for key in (
            *(CLUSTERING + name for name in ("threshold", "neighbors", "penalty")),
            "tokenizer_training.token_rate",
        ):
            yield key, "these tokens have a fixed rate"


def _unused_in_tokenizer_training(recipe: Recipe) -> Iterator[tuple[str, str]]:
    training = recipe.tokenizer_training
    if training.kind != "gan":
        return
    for name, applies, reason in [
        ("cosine_steps", training.schedule == "cosine", "the schedule is not cosine"),
        ("second_stage_share", training.schedule == "two_stage", "the schedule is not two_stage"),
        ("orthogonalize_every", training.optimizer == "muon", "the optimizer is not muon"),
        ("discriminators.band_width", training.discriminators.dac, "discriminators.dac is off"),
    ]:
        if not applies:
            yield f"tokenizer_training.{name}", reason


def _unused_in_tts_training(
    asked: Asked, training: TtsTrainingConfig, model: TtsConfig, fine_tunes: bool
) -> Iterator[tuple[str, str]]:
    predicts_durations = model.duration_predictor is not None
    aligns, one_copy = predicts_durations or model.aids.need_alignment, asked.get("tts_training.augmented_copies") == 1
    for name, applies, reason in [
        ("augmented_copies", aligns or one_copy, "the model needs no alignment"),
        ("orthogonalize_every", training.optimizer == "muon", "the optimizer is not muon"),
        ("prompted_share", model.aids.joined, "tts.aids.joined is off"),
        ("short_first_steps", not predicts_durations, "the model has a duration predictor"),
        ("short_first_steps", not fine_tunes, "this run fine-tunes"),
        ("swapped_share", not predicts_durations, "the model has a duration predictor"),
        ("subwords", model.front_end == "subwords" and not fine_tunes, "this run trains no subwords"),
        ("learning_rate", not (fine_tunes and "tts_training.fine_tuning_rate" in asked), "fine_tuning_rate does"),
        ("fine_tuning_rate", fine_tunes, "there is no TTS model as --init"),
        ("new_language_rate", fine_tunes, "there is no TTS model as --init"),
        ("fine_tuning_epochs", fine_tunes, "there is no TTS model as --init"),
    ]:
        if not applies:
            yield f"tts_training.{name}", reason


def _refuse(asked: Asked, unused: Iterable[tuple[str, str]]) -> None:
    for key, reason in unused:
        if asked.get(key):  # turning off what is unused is no mistake
            raise VarstokError(f"{key} cannot apply, since {reason}; leave it out")


def _refuse_changes(asked: Asked, prefix: str, kept: Settings, reason: str) -> None:
    for key, value in asked.items():
        if key.startswith(prefix):
            actual: Any = kept.model_dump(mode="json")
            for name in key.removeprefix(prefix).split("."):
                actual = actual.get(name) if isinstance(actual, dict) else None
            if actual != value:
                raise VarstokError(f"{key} cannot apply, since {reason}, in which it is {actual}; leave it out")
