"""The evaluation that ends a recipe."""

import time
import warnings
from pathlib import Path

from varstok.imports import needs_extra
from varstok_eval.tasks.speakers import find_overlap
from varstok_recipes.run import Run
from varstok_recipes.training.fit import training_device
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.tts.stage import speaker_hashes
from varstok_tts.lists.cases import read_test_list

TRIAL_CASES = 2


class FinalTest:
    def __init__(self, run: Run, test_list: Path, root: Path | None, precision: str | None) -> None:
        """What would spoil it is refused or warned of here, before training. `root` is where the list's ids lead."""
        with needs_extra("eval"):
            from varstok_eval.suite import check_evaluation

        self._run, self._list, self._root = run, test_list, root
        config = run.recipe.evaluation
        device = config.device if "device" in config.model_fields_set else str(training_device(run.recipe.tts_training))
        self._config = config.replace(device=device, precision=precision or config.precision)
        self._cases = read_test_list(test_list, root).cases[: config.first]
        if overlap := find_overlap(self._cases, run.known_speakers | speaker_hashes(run.corpus.utterances)):
            warnings.warn(f"{test_list}: {overlap}", stacklevel=2)
        check_evaluation(test_list, self._config, root)

    def evaluate(self, cases: int | None = None) -> list[Path]:
        """The reports' files."""
        from varstok_eval.suite import evaluate_model

        config = self._config.replace(first=cases or self._config.first)
        return evaluate_model(self._run.model, self._list, self._run.folder / "evaluation", config, self._root)

    def estimate(self, forecast: Forecast) -> None:
        """Too high, if anything: it counts loading the scorers again and again, and an untrained model runs on."""
        cases, started = min(TRIAL_CASES, len(self._cases)), time.monotonic()
        self.evaluate(cases)
        seconds = (time.monotonic() - started) / cases
        forecast.add("evaluate", seconds * len(self._cases), f"{len(self._cases):,} cases of at most {seconds:.1f} s")
