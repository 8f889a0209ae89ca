"""What a run remembers of itself, and how a later command is held to it."""

import json
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import yaml

from varstok.config import ClusteringConfig
from varstok.errors import VarstokError
from varstok.settings import Settings
from varstok_recipes.recipe import RUN_SECTION, VERSION, Recipe, load_recipe, read_yaml
from varstok_recipes.source_filter.parts import PARTS as SOURCE_FILTER_PARTS
from varstok_recipes.training.config import DECODER, TOKENS, TrainingConfig

Stage = Literal["tokenizer", "tts"]

TTS: Stage = "tts"
STAGES: tuple[Stage, ...] = ("tokenizer", TTS)
PARTS = frozenset([*SOURCE_FILTER_PARTS, DECODER])
UNITS = PARTS | {TTS}
"""What has a checkpoint of its own. Either kind of tokenizer has the part TOKENS."""
BUDGETS = frozenset(["minutes", "epochs", "steps", "fine_tuning_epochs", "time"])
FREE = BUDGETS | {
    *("accelerator", "devices", "nodes", "precision", "workers", "capture", "compile"),
    *("micro_batch_size", "micro_batch_tokens", "cache_audio"),
    *("log_every", "logger", "whisper", "validation_minutes", "checkpoint_minutes"),
}
"""The training settings that may change while a run goes on: its budgets, how it uses devices, and its logs."""
OF_THE_CORPUS = ("subsets", "tts.language")
"""Each stage has its own of these, as it may have its own corpus."""
OF_EVERY_PART = {*TrainingConfig.model_fields, "kind", "warmup_steps", "weight_decay"}
MOST_NAMED = 6


class Start(Settings):
    """What a stage began from. A model is named as the user named it, or by its absolute path."""

    init: str | None = None
    tokenizer: str | None = None
    """For a Transformer: the tokenizer that it keeps, unless that is the run's own."""
    identity: str | None = None
    clustering: ClusteringConfig | None = None
    """These two are of that kept tokenizer."""
    fine_tunes: bool = False
    new_language: bool = False
    asked: tuple[str, ...] = ()
    """The settings that were given by name, which fine-tuning leaves as they are."""
    adopted: tuple[str, ...] = ()
    """The settings that a run of an earlier release has from its models, where today's recipe has others."""
    unrecorded: tuple[str, ...] = ()
    """The parts that an earlier release began, whose settings no command has given since."""


class Command(Settings):
    """The last command that trained in the folder, which `varstok resume` repeats."""

    corpora: tuple[str, ...]
    stages: tuple[Stage, ...] = ()
    part: str | None = None
    whisper: str | None = None
    """The model that transcribes what has no text."""
    names_language: bool = False
    test_list: str | None = None
    starts: dict[Stage, Start] = {}  # noqa: RUF012


@dataclass(frozen=True)
class Record:
    recipe: Recipe
    command: Command

    @classmethod
    def read(cls, path: Path, changes: Collection[str] = ()) -> "Record":
        return cls(load_recipe(str(path), list(changes)), Command.parse(read_yaml(path).get(RUN_SECTION), path))

    def to_yaml(self) -> str:
        command = self.command.model_dump(mode="json", exclude_defaults=True)
        values = {"version": VERSION, **self.recipe.values(), RUN_SECTION: command}
        return yaml.safe_dump(values, sort_keys=False, allow_unicode=True)

    def with_command(self, **changes: Any) -> "Record":
        return replace(self, command=self.command.replace(**changes))

    @property
    def language(self) -> str | None:
        """That of the corpus. Subwords may be of any, unless one is named."""
        tts = self.recipe.tts
        return tts.language if tts.front_end == "phonemes" or self.command.names_language else None

    @property
    def units(self) -> set[str]:
        """What its command trains."""
        return {unit for stage in self.command.stages for unit in units_of(stage, self.command.part)}


def units_of(stage: str, part: str | None = None) -> set[str]:
    return {TTS} if stage == TTS else {part} if part else set(PARTS)


def reconcile(asked: Record, stored: Record, begun: set[str], folder: Path) -> Record:
    """The record with which a command goes on, where the units in `begun` have trained by `stored`.

    What the command trains must be as it was, but for FREE settings. What it does not train stays as it was, so a
    command need not repeat the settings of another stage or part.
    """
    starts = {stage: start for stage, start in stored.command.starts.items() if units_of(stage) & begun}
    begun = {unit for stage, start in starts.items() for unit in units_of(stage) & begun - {*start.unrecorded}}
    adopted = {key for start in starts.values() for key in start.adopted}
    refused = [*_other_starts(asked.command, starts)]

    def choose(key: str, now: Any, then: Any) -> Any:
        owners = _owners(key)
        trained = owners & asked.units
        if not begun & (trained if trained and key in OF_THE_CORPUS else owners):
            return now
        is_named = any(f"{name}.".startswith(f"{key}.") or key.startswith(f"{name}.") for name in asked.recipe.asked)
        if "_training." in key and key.rpartition(".")[2] in FREE:
            return now if trained or is_named else then
        if is_named or (trained and key not in adopted):
            refused.append(_difference(key, now, then))
        return then

    values = merged(asked.recipe.values(), stored.recipe.values(), choose)
    if refused:
        named = "; ".join(refused[:MOST_NAMED]) + (f"; and {more} more" if (more := len(refused[MOST_NAMED:])) else "")
        raise VarstokError(
            f"{folder} began with other settings: {named}. Only budgets and devices may change, "
            f"so go on with `varstok resume {folder}`, or give another --out"
        )
    for stage in starts.keys() & asked.command.starts.keys():
        moved = asked.command.starts[stage].tokenizer or starts[stage].tokenizer
        starts[stage] = starts[stage].replace(
            tokenizer=moved, unrecorded=sorted({*starts[stage].unrecorded} - asked.units)
        )
    return Record(Recipe.parse(values), asked.command.replace(starts=asked.command.starts | starts))


def merged(now: Any, then: Any, choose: Callable[[str, Any, Any], Any], key: str = "") -> Any:
    """Two recipes' values as one. `choose` is given the dotted key and both values of each setting that differs."""
    if isinstance(now, dict) and isinstance(then, dict) and now.keys() == then.keys():
        return {name: merged(now[name], then[name], choose, f"{key}.{name}".lstrip(".")) for name in now}
    return now if now == then else choose(key, now, then)


def _owners(key: str) -> frozenset[str]:
    """The units whose training depends on a setting."""
    section, name, *_ = [*key.split("."), "kind"]
    if key in OF_THE_CORPUS:
        return UNITS
    if section in ("tts", "tts_training"):
        return frozenset([TTS])
    if section == "tokenizer_training" and name not in OF_EVERY_PART:
        return frozenset([name if name in PARTS else TOKENS])
    return frozenset(PARTS if section in ("tokenizer", "tokenizer_training") else ())


def _other_starts(asked: Command, starts: dict[Stage, Start]) -> Iterator[str]:
    for stage in sorted(asked.starts.keys() & starts.keys()):
        now, then = asked.starts[stage], starts[stage]
        is_trained = stage in asked.stages
        if now.init != then.init and (is_trained or now.init):
            yield _difference("--init", now.init, then.init)
        elif now.identity != then.identity and (is_trained or now.identity):
            names = (each.tokenizer and f"{each.tokenizer} ({each.identity})" for each in (now, then))
            yield _difference("--tokenizer", *(name or "the run's own" for name in names))
        elif is_trained and now.clustering and then.clustering:
            for name, value in now.clustering:
                if value != getattr(then.clustering, name):
                    yield _difference(f"tokenizer.clustering.{name}", value, getattr(then.clustering, name))


def _difference(key: str, now: Any, then: Any) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return f"of kind {value['kind']}" if "kind" in value else "set"
        return value if isinstance(value, str) else json.dumps(value)

    return f"{key} was {shown(then)}, and is now {shown(now)}"
