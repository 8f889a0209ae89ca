"""A trained model's TTS, reconstruction and codebook reports from one call."""

from collections.abc import Callable
from pathlib import Path

from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.report import Report
from varstok_eval.reports.writing import check_destination, write_report
from varstok_eval.scorers import load_distance, load_scorers
from varstok_eval.tasks.codebook import evaluate_codebook
from varstok_eval.tasks.reconstruction import evaluate_tokenizer
from varstok_eval.tasks.scoring import check_language_of
from varstok_eval.tasks.tts import evaluate_synthesizer
from varstok_tts.lists.cases import read_test_list


def check_evaluation(test_list: Path, config: EvaluationConfig, corpus: Path | None = None) -> None:
    """Raise VarstokError now if `evaluate_model` would refuse its list or its scorers."""
    cases = read_test_list(test_list, corpus).cases[: config.first]
    if config.language and "wer" in (*config.tts_metrics, *config.reconstruction_metrics):
        check_language_of((case.text for case in cases), config)
    load_scorers((*config.tts_metrics, *config.reconstruction_metrics), config)
    load_distance(config)


def plan_reports(test_list: Path, folder: Path, corpus: Path | None, force: bool) -> dict[Path, Callable[..., Report]]:
    """Each report's file, which may be written, with what makes it. The tokenizer's need recordings in the list."""
    evaluations: dict[Path, Callable[..., Report]] = {folder / "tts.json": evaluate_synthesizer}
    if any(case.recording for case in read_test_list(test_list, corpus).cases):
        evaluations |= {folder / "reconstruction.json": evaluate_tokenizer, folder / "codebook.json": evaluate_codebook}
    for out in evaluations:
        check_destination(out, out.stem, [test_list], force)
    return evaluations


def evaluate_model(
    model: Path,
    test_list: Path,
    folder: Path,
    config: EvaluationConfig,
    corpus: Path | None = None,
    force: bool = False,
) -> list[Path]:
    """Write the reports to `folder` and return their JSON files."""
    evaluations = plan_reports(test_list, folder, corpus, force)
    for out, evaluate in evaluations.items():
        write_report(evaluate(test_list, out, config, model, corpus=corpus), out, quote="test-clean")
    return list(evaluations)
