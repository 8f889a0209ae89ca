"""The evaluation that ends a recipe."""

import time
import warnings
from pathlib import Path

from varstok.imports import needs_extra
from varstok_eval.tasks.speakers import find_overlap
from varstok_recipes.preparation.speakers import speaker_hashes
from varstok_recipes.run import Run
from varstok_recipes.training.fit import training_device
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.placement import is_first_process
from varstok_tts.lists.cases import read_test_list

TRIAL_CASES = 2


def final_test(run: Run) -> "FinalTest | None":
    test_list = run.record.command.test_list
    return FinalTest(run, Path(test_list)) if test_list and is_first_process() else None


class FinalTest:
    def __init__(self, run: Run, test_list: Path) -> None:
        """What would spoil it is refused or warned of here, before training. The list's ids lead into the corpus."""
        with needs_extra("eval"):
            from varstok_eval.suite import check_evaluation, plan_reports

        recipe, command = run.record.recipe, run.record.command
        self._folder, self._list, self._reports = run.folder, test_list, run.folder.path / "evaluation"
        self._root = next(filter(Path.is_dir, map(Path, command.corpora)), None)
        config = recipe.evaluation
        device = config.device if "device" in config.model_fields_set else str(training_device(recipe.tts_training))
        self._config = config.replace(device=device)
        language = config.language or run.record.language
        self._cases = read_test_list(test_list, self._root).cases[: config.first]
        if not run.folder.checkpoints(command.stages[0]):  # later, the reports tell of it
            models = [model for stage in command.stages for model in run.speaker_sources(stage)]
            if overlap := find_overlap(self._cases, speaker_hashes(run.data.corpus.utterances, models)):
                warnings.warn(f"{test_list}: {overlap}", stacklevel=2)
        plan_reports(test_list, self._reports, self._root, run.folder.force)
        check_evaluation(test_list, self._config.replace(language=language), self._root)

    def evaluate(self, cases: int | None = None) -> list[Path]:
        """The reports' files."""
        from varstok_eval.suite import evaluate_model

        config = self._config.replace(first=cases or self._config.first)
        return evaluate_model(
            self._folder.model("tts"), self._list, self._reports, config, self._root, self._folder.force
        )

    def estimate(self, forecast: Forecast) -> None:
        """Too high, if anything: it counts loading the scorers again and again, and an untrained model runs on."""
        cases, started = min(TRIAL_CASES, len(self._cases)), time.monotonic()
        self.evaluate(cases)
        seconds = (time.monotonic() - started) / cases
        forecast.add("evaluate", seconds * len(self._cases), f"{len(self._cases):,} cases of at most {seconds:.1f} s")
