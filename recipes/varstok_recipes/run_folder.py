"""The door of a run's folder: what a command may write there, by which record, and who is training what."""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from varstok.compatibility import FORMER_PARTS
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_unnamed
from varstok.model_folder import WEIGHTS_FILE, model_files, read_json
from varstok_recipes.old_runs import move_old_files, with_old_stage
from varstok_recipes.recipe import RUN_SECTION, dotted, read_yaml
from varstok_recipes.record import BUDGETS, STAGES, TTS, UNITS, Command, Record, Stage, reconcile, units_of
from varstok_recipes.run_data import MANIFEST_FILE, SKIPPED_FILE
from varstok_recipes.source_filter.parts import RECOGNIZER
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE, read_checkpoint
from varstok_recipes.training.config import TOKENS
from varstok_recipes.training.placement import is_first_process

FINISHED_FILE = "finished.json"


class RunFolder:
    def __init__(self, path: Path, force: bool = False, is_scratch: bool = False) -> None:
        """In a folder that `is_scratch`, whatever an earlier command left counts for nothing."""
        self.path, self.force, self._is_scratch = path, force, is_scratch
        self.record_file, self.log_file = path / "recipe.yaml", path / "train.log"
        self.data, self.vocabulary = path / "data", path / "vocabulary"
        self._hidden = path / ".run"
        """The locks, and a copy of the record, against which an edited one is held like any other command."""

    def model(self, stage: Stage) -> Path:
        return self.path / "model" if stage == TTS else self.path / stage / "model"

    def checkpoints(self, stage: Stage) -> dict[str, Path]:
        """By the unit that each is of."""
        found = [*(self.path / stage).glob(CHECKPOINT_FILE), *(self.path / stage).glob(f"*/{CHECKPOINT_FILE}")]
        names = {"tokenizer": TOKENS, **FORMER_PARTS}
        return {names.get(path.parent.name, path.parent.name): path for path in found}

    def has_record(self) -> bool:
        return _is_record(self.record_file)

    def check_outputs(self, command: Command, inputs: list[Path]) -> None:
        """The rule for overwriting. A run's files are known to be ours by its record or its checkpoints."""
        has_record = self.has_record()
        is_run = has_record or any(map(self.checkpoints, STAGES)) or any(self.data.glob("*/00000.safetensors"))
        is_ours = {self.record_file: has_record} | {self.data / name: is_run for name in (MANIFEST_FILE, SKIPPED_FILE)}
        for stage in command.stages:
            files = model_files(self.model(stage)) if self.model(stage).is_dir() else []
            is_ours |= dict.fromkeys(
                files, bool(self.checkpoints(stage)) or (self.path / stage / FINISHED_FILE).exists()
            )
        inputs = [*inputs, *map(Path, [*command.corpora, *filter(None, [command.test_list])])]
        inputs += [Path(corpus, MANIFEST_FILE) for corpus in command.corpora]
        read = [path for path in inputs if not (has_record and path.resolve() == self.record_file.resolve())]
        check_unnamed(is_ours, read, force=True)
        check_unnamed([path for path, known in is_ours.items() if not known], force=self.force)

    def settle(self, asked: Record, in_training: Iterable[str] = ()) -> Record:
        """The record with which a command goes on here. It changes nothing."""
        if self._is_scratch:
            return asked
        stored, begun = self._stored() or asked.with_command(starts={}), set(in_training)
        for stage in STAGES:
            units = self.checkpoints(stage).keys()
            if units and stage in asked.command.stages and stage not in stored.command.starts:
                stored = with_old_stage(stored, asked, stage, units, self.path)
            is_kept = (self.path / stage / FINISHED_FILE).exists() and not self.force
            begun |= units or (units_of(stage) if is_kept else set())
        return reconcile(asked, stored, begun, self.path)

    @contextmanager
    def entered(self, asked: Record) -> Iterator[Record]:
        """Store the settled record, and keep other commands from training the same units meanwhile."""
        self._hidden.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            with FileLock(self._hidden / "door.lock"):
                in_training = set(filter(self._is_locked, UNITS))
                if is_first_process() and in_training & asked.units:
                    raise VarstokError(
                        f"another command is training the {' and '.join(asked.command.stages)} in {self.path}; "
                        "wait for it, or give another --out"
                    )
                record = self.settle(asked, in_training)
                move_old_files(self.path)
                if is_first_process():
                    for lock in {self._lock_file(unit) for unit in asked.units}:
                        held.enter_context(FileLock(lock, timeout=0))
                    self._store(record)
            yield record

    def mark_finished(self, stage: Stage, record: Record) -> None:
        if is_first_process():
            finished = {"budget": _budget(stage, record), "steps": self._steps(stage)}
            atomic.write_text(self.path / stage / FINISHED_FILE, json.dumps(finished) + "\n")

    def is_finished(self, stage: Stage, record: Record) -> bool:
        """Whether the stage has spent this very budget, which is known without its corpus."""
        marker = self.path / stage / FINISHED_FILE
        if self._is_scratch or not (marker.exists() and (self.model(stage) / WEIGHTS_FILE).exists()):
            return False
        finished, steps = read_json(marker), self._steps(stage)
        has_same_budget = finished.get("budget") == _budget(stage, record)
        if steps or self.force:
            return has_same_budget and finished.get("steps") == steps
        if not has_same_budget:
            raise VarstokError(
                f"{self.path / stage} has no {CHECKPOINT_FILE} to go on from; give {self.model(stage)} as --init to "
                "another run, or replace it with --force"
            )
        return True

    def _steps(self, stage: Stage) -> dict[str, int]:
        return {unit: read_checkpoint(path, mmap=True)["step"] for unit, path in self.checkpoints(stage).items()}

    def _stored(self) -> Record | None:
        path = next(filter(_is_record, [self._hidden / self.record_file.name, self.record_file]), None)
        return Record.read(path) if path else None

    def _store(self, record: Record) -> None:
        """A command that only prepares data leaves the last one that trained to be resumed."""
        stored, command = self._stored(), record.command
        starts = (stored.command.starts if stored else {}) | {stage: command.starts[stage] for stage in command.stages}
        if stored and not command.stages:
            command = stored.command.replace(corpora=command.corpora, whisper=command.whisper)
        text = Record(record.recipe, command.replace(starts=starts)).to_yaml()
        for path in (self._hidden / self.record_file.name, self.record_file):
            atomic.write_text(path, text)

    def _lock_file(self, unit: str) -> Path:
        """The tokens' part goes on training the recognizer, so the two have one lock."""
        return self._hidden / f"{TOKENS if unit == RECOGNIZER else unit}.lock"

    def _is_locked(self, unit: str) -> bool:
        with suppress(Timeout), FileLock(self._lock_file(unit), timeout=0):
            return False
        return True


def _is_record(path: Path) -> bool:
    with suppress(VarstokError):
        return path.is_file() and RUN_SECTION in read_yaml(path)
    return False


def _budget(stage: Stage, record: Record) -> dict[str, Any]:
    settings = dotted(record.recipe.values()[f"{stage}_training"])
    limits = {key: value for key, value in settings.items() if key.rpartition(".")[2] in BUDGETS}
    return limits | {"part": None if stage == TTS else record.command.part}
