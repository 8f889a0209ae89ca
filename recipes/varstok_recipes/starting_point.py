"""From a command to its record: what each stage starts from, and the settings that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.model_folder import CONFIG_FILE, load_codec, model_files, read_config
from varstok_recipes import asked_settings
from varstok_recipes.recipe import Recipe
from varstok_recipes.record import STAGES, Command, Record, Stage, Start
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE
from varstok_recipes.training.config import DECODER
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import find_tts
from varstok_tts.text.language import check_language, is_english


@dataclass(frozen=True)
class Models:
    """Those that a command names."""

    init: str | None = None
    tokenizer: str | None = None

    def tts_config(self) -> TtsConfig | None:
        """That of `init`, if it is a TTS model."""
        kind, settings = read_config(find_tts(self.init)) if self.init else (None, {})
        return TtsConfig.parse(settings.get("model")) if kind == "tts" else None

    def files(self) -> list[Path]:
        return [path for name in filter(None, [self.init, self.tokenizer]) for path in model_files(find_tts(name))]

    def stages(self, recipe: Recipe) -> tuple[Stage, ...]:
        """What a whole recipe trains."""
        return ("tts",) if self.tokenizer or recipe.fixed_tokenizer or self.tts_config() else STAGES


def describe(recipe: Recipe, command: Command, models: Models, stages: Sequence[Stage], own: Path) -> Record:
    """The record of a command that trains or prepares for `stages`, where `own` is the run's tokenizer.

    What was asked for and cannot apply is refused.
    """
    asked, initial = recipe.asked, models.tts_config()
    tts = _fine_tuned(initial, recipe) if initial else recipe.tts
    tts = tts.replace(language=check_language(tts.language))
    if "tts.language" in asked:
        asked["tts.language"] = tts.language  # in espeak's own spelling
    starts: dict[Stage, Start] = {}
    if "tokenizer" in stages:
        if command.part == DECODER and models.init and not (own.parent / CHECKPOINT_FILE).exists():
            config = load_codec(find_tts(models.init)).config  # its tokens are kept, and so are their settings
            clustering = asked_settings.clustering_of_kept_tokenizer(asked, config)
            recipe = recipe.model_copy(update={"tokenizer": config.replace(clustering=clustering)})
        asked_settings.check_tokenizer_training(asked, recipe)
        starts["tokenizer"] = Start(init=_name(models.init))
    if "tts" in stages:
        start = Start(init=_name(models.init), fine_tunes=initial is not None)
        if initial:
            named = tuple(key for key in asked if key.startswith("tts_training."))
            start = start.replace(new_language=initial.language != tts.language, asked=named)
        if "tokenizer" not in stages and (kept := _kept_tokenizer(recipe, models, own)):
            asked_settings.check_tokenizer_is_not_trained(asked)
            codec = load_codec(find_tts(kept))
            codec.quantizer.clustering = asked_settings.clustering_of_kept_tokenizer(asked, codec.config)
            start = start.replace(tokenizer=_name(kept), identity=codec.identity, clustering=codec.config.clustering)
        asked_settings.check_tts_training(asked, recipe, tts, initial is not None)
        starts["tts"] = start
    command = command.replace(starts=starts, names_language="tts.language" in asked or not is_english(tts.language))
    return Record(recipe.model_copy(update={"tts": tts}), command)


def copy_fitting_weights(source: Codec, target: Codec) -> None:
    """A codebook of another size is left to start afresh."""
    own, theirs = target.state_dict(), source.state_dict()
    fitting = {name: weight for name, weight in theirs.items() if name in own and own[name].shape == weight.shape}
    if "quantizer.codebook" not in fitting:
        fitting.pop("quantizer.counts", None)
    if sum(weight.numel() for weight in fitting.values()) < sum(weight.numel() for weight in own.values()) / 2:
        raise VarstokError("the --init model's networks differ from the recipe's; use the recipe that it was made by")
    target.load_state_dict(fitting, strict=False)


def _fine_tuned(initial: TtsConfig, recipe: Recipe) -> TtsConfig:
    """A model keeps its settings, but takes a language that is named, and learns punctuation if the recipe's does."""
    config = initial.replace(language=recipe.tts.language) if "tts.language" in recipe.asked else initial
    if config.duration_predictor and recipe.tts.duration_predictor and recipe.tts.reads_punctuation:
        return config.replace(duration_predictor=config.duration_predictor.replace(expressive=True))
    return config


def _kept_tokenizer(recipe: Recipe, models: Models, own: Path) -> str | None:
    """The tokenizer for a command that trains none. None is the run's own."""
    if named := models.tokenizer or (None if models.init else recipe.fixed_tokenizer):
        return None if find_tts(named).resolve() == own.resolve() else named
    if not ((own / CONFIG_FILE).exists() or models.init):
        raise VarstokError(f"{own.parents[1]} has no tokenizer yet; run `varstok train tokenizer`, or give --tokenizer")
    return None if (own / CONFIG_FILE).exists() else models.init


def _name(model: str | None) -> str | None:
    """A name that holds in any working directory."""
    return str(folder.resolve()) if model and (folder := Path(model).expanduser()).is_dir() else model
