"""The one migration of runs that releases up to 0.3 made. They stored no recipe, but their models tell much of it."""

from collections.abc import Set
from pathlib import Path
from typing import Any

from varstok.compatibility import FORMER_PARTS
from varstok.config import TokenizerConfig
from varstok.files import atomic
from varstok.model_folder import CONFIG_FILE, read_config
from varstok_recipes.recipe import Recipe
from varstok_recipes.record import Record, Stage, merged
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE, read_checkpoint
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_tts.config import TtsConfig
from varstok_tts.text.front_end import SUBWORDS_FILE, SYMBOLS_FILE

FORMER_DISCRIMINATORS = {"dac": False, "window": "hann", "match_first_layer": True}
"""The settings that `paper-released` had up to release 0.2."""


def move_old_files(run: Path) -> None:
    """Give the parts' folders today's names, and the run its vocabulary."""
    for former, name in FORMER_PARTS.items():
        if (run / "tokenizer" / former).is_dir() and not (run / "tokenizer" / name).exists():
            (run / "tokenizer" / former).rename(run / "tokenizer" / name)
    if (run / "tts" / CHECKPOINT_FILE).exists() and not (run / "vocabulary" / SYMBOLS_FILE).exists():
        for path in filter(Path.exists, (run / "model" / name for name in (SUBWORDS_FILE, SYMBOLS_FILE))):
            atomic.write_bytes(run / "vocabulary" / path.name, path.read_bytes())


def with_old_stage(stored: Record, asked: Record, stage: Stage, begun_units: Set[str], run: Path) -> Record:
    """`stored` with a stage that an earlier release began: as the command describes it, but as its model has it."""
    wanted = asked.recipe.values()
    begun = wanted | (_tts(run) if stage == "tts" else _tokenizer(asked.recipe, run / "tokenizer"))
    adopted: list[str] = []
    merged(wanted, begun, lambda key, *_: adopted.append(key))
    sections = {name: begun[name] for name in ("subsets", stage, f"{stage}_training")}
    starts = stored.command.starts | {
        stage: asked.command.starts[stage].replace(adopted=adopted, unrecorded=sorted(begun_units - asked.units))
    }
    return Record(Recipe.parse(stored.recipe.values() | sections), stored.command.replace(starts=starts))


def _tts(run: Path) -> dict[str, Any]:
    if not (run / "model" / CONFIG_FILE).exists():
        return {}
    return {"tts": TtsConfig.parse(read_config(run / "model")[1].get("model")).model_dump(mode="json")}


def _tokenizer(recipe: Recipe, folder: Path) -> dict[str, Any]:
    sections, training = {}, recipe.tokenizer_training
    if (folder / "model" / CONFIG_FILE).exists():
        config = TokenizerConfig.parse(read_config(folder / "model")[1])
        if training.token_rate:  # the model has the threshold that steering has come to
            config = config.replace(
                clustering=config.clustering.replace(threshold=recipe.tokenizer.clustering.threshold)
            )
        sections["tokenizer"] = config.model_dump(mode="json")
    if training.kind == "gan" and (folder / CHECKPOINT_FILE).exists():
        weights = read_checkpoint(folder / CHECKPOINT_FILE, mmap=True)["weights"]
        sections["tokenizer_training"] = _as_begun(training, weights.keys()).model_dump(mode="json")
    return sections


def _as_begun(training: WaveformTrainingConfig, weights: Set[str]) -> WaveformTrainingConfig:
    """Without what built-in recipes have gained since, and a checkpoint with these weights therefore lacks."""

    def has(network: str) -> bool:
        return any(name.startswith(f"{network}.") for name in weights)

    if training.discriminators.dac and not has("discriminators.dac"):
        training = training.replace(discriminators=training.discriminators.replace(**FORMER_DISCRIMINATORS))
    if training.losses.pitch_weight and not has("pitch_loss"):
        training = training.replace(losses=training.losses.replace(pitch_weight=0, magnitude_weight=0))
    return training.replace(filterbank=False, losses=training.losses.replace(perceptual_weight=0))
