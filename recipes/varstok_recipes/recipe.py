"""A recipe: every setting of a run, from YAML files that build on one another."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import Field, PrivateAttr

from varstok.compatibility import current_settings
from varstok.config import TokenizerConfig
from varstok.errors import VarstokError
from varstok.files.text_file import read_text
from varstok.settings import Settings
from varstok_eval.config import EvaluationConfig
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.tts.config import WITHOUT_PHONEMES, TtsTrainingConfig
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_tts.config import TtsConfig

BUILT_IN = Path(__file__).parent / "configs"
DEEPEST_BASE = 16
VERSION = 2
"""Of a recipe file. One that states none has version 1, as every file had up to release 0.3."""
RUN_SECTION = "run"
"""What a run adds to the recipe that it stores. It is no part of the recipe."""
_FORMER_BASES = {
    **{f"paper-k{size}": {"quantizer": {"codebook_size": size}} for size in (2048, 8192, 16384)},
    **{f"paper-span{span}": {"clustering": {"max_span": span}} for span in (2, 8)},
    **{f"paper-tau0{tenths}": {"clustering": {"threshold": tenths / 10}} for tenths in (6, 8)},
}
"""What each of these built-in recipes changed in the tokenizer of `paper`."""


class Recipe(Settings):
    subsets: tuple[str, ...] | None = None
    """The parts of a LibriTTS or LibriSpeech root to train on, where it has them. Otherwise all of the corpus."""
    fixed_tokenizer: str | None = None
    """The default of --tokenizer. A recipe that has one trains only the Transformer."""
    tokenizer: TokenizerConfig
    tokenizer_training: FeatureTrainingConfig | WaveformTrainingConfig = Field(discriminator="kind")
    tts: TtsConfig
    tts_training: TtsTrainingConfig
    evaluation: EvaluationConfig = EvaluationConfig()
    _asked: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def asked(self) -> dict[str, Any]:
        """What `--set` gave, by dotted key, and what a file says of the tokenizer that its recipe has fixed."""
        return self._asked

    def values(self) -> dict[str, Any]:
        """Every setting, as a file holds it. The final test's device has a default only where it is not given."""
        return self.model_dump(mode="json") | {
            "evaluation": self.evaluation.model_dump(mode="json", exclude_unset=True)
        }

    def within(self, minutes: float, stages: Sequence[str]) -> "Recipe":
        """Share `minutes` among the named training stages, as the recipe's own budgets do, or else evenly."""
        present = {name: getattr(self, name) for name in stages}
        timed = all(settings.minutes for settings in present.values())
        weights = {name: settings.minutes if timed else 1.0 for name, settings in present.items()}
        scale = minutes / sum(weights.values())
        shared = {name: each.replace(minutes=weights[name] * scale) for name, each in present.items()}
        return self.model_copy(update=shared)


def load_recipe(name: str, changes: Sequence[str] = ()) -> Recipe:
    """A built-in recipe or a YAML file, with `changes` such as "tts.transformer.layers=6"."""
    values: dict[str, Any] = {}
    asked: dict[str, Any] = {}
    for depth, layer in enumerate(_read(name, Path(), DEEPEST_BASE)):
        values = _layered(values, layer)
        if depth and values.get("fixed_tokenizer"):  # a file with no base has to describe some tokenizer
            asked |= dotted(layer.get("tokenizer", {}), "tokenizer.")
    for change in changes:
        key, equals, text = change.partition("=")
        if not equals:
            raise VarstokError(f"--set {change} has no value; write it as key=value")
        value = _parse(text, f"--set {key}")
        for part in reversed(key.split(".")):
            value = {part: value}
        values, asked = _layered(values, value), asked | dotted(value)
    recipe = Recipe.parse(values, name)
    recipe.asked.update(asked)
    return recipe


def _read(name: str, folder: Path, depth: int) -> list[dict[str, Any]]:
    """The settings of each file that it builds on, and then its own."""
    built_in = {path.stem: path for path in sorted(BUILT_IN.glob("*.yaml"))}
    path = built_in.get(name, folder / name)
    if not path.is_file():
        raise VarstokError(f"there is no recipe {name}; give a YAML file or one of: {', '.join(built_in)}")
    if not depth:
        raise VarstokError(f"{path} is built on itself; mend its `base`")
    values = read_yaml(path)
    values.pop(RUN_SECTION, None)
    version = str(values.pop("version", VERSION if name in built_in else 1))
    if version not in map(str, range(1, VERSION + 1)):
        raise VarstokError(f"{path} has version {version}, and {VERSION} is the newest known; upgrade varstok")
    values = _from_version_1(values) if version == "1" else values
    base = values.pop("base", None)
    return [values] if base is None else [*_read(str(base), path.parent, depth - 1), values]


def read_yaml(path: Path) -> dict[str, Any]:
    values = _parse(read_text(path), path)
    if not isinstance(values, dict):
        raise VarstokError(f"{path} holds no settings; start it with a line such as `base: small`")
    return values


def _from_version_1(values: dict[str, Any]) -> dict[str, Any]:
    values = current_settings(values)
    if changed := _FORMER_BASES.get(str(values.get("base"))):
        return merge({"tokenizer": changed}, values) | {"base": "paper"}
    return values


def dotted(values: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(values, dict):
        return {prefix.removesuffix("."): values}
    return {key: leaf for name, value in values.items() for key, leaf in dotted(value, f"{prefix}{name}.").items()}


def _parse(text: str, source: object) -> Any:
    try:
        return yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise VarstokError(f"{source} is not valid YAML: {' '.join(str(error).split())}") from error


def _layered(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Choosing subwords also turns off what needs phonemes in `base`."""
    if dotted(changes).get("tts.front_end") == "subwords":
        base = merge(base, {"tts": WITHOUT_PHONEMES})
    return merge(base, changes)


def merge(base: Any, changes: Any) -> Any:
    """Nested settings with changes. A section of another `kind` takes the place of the whole section."""
    are_sections = isinstance(base, dict) and isinstance(changes, dict)
    if not are_sections or changes.get("kind", base.get("kind")) != base.get("kind"):
        return changes
    return base | {key: merge(base.get(key), value) for key, value in changes.items()}
