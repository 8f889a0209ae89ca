"""Zero-shot TTS on a test list: one of our models, any system's folder of audio, or the list's own recordings."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files.text_file import relative_path
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.journal import Journal, open_journal, progress
from varstok_eval.reports.report import Measure, Metric, Report, Row, summarize
from varstok_eval.scorers import load_distance, load_scorers
from varstok_eval.scorers.clip import Clip
from varstok_eval.scorers.realism import FrechetDistance
from varstok_eval.tasks.recordings import match_outputs, warn_skipped
from varstok_eval.tasks.round_trip import model_name
from varstok_eval.tasks.scoring import Source, measures_of, merge, score_output
from varstok_eval.tasks.speakers import trained_on
from varstok_tts.lists.cases import Case, TestList, read_test_list
from varstok_tts.models.folder import find_tts

# Gives a case's audio file, if there is one, and the columns that making it has measured.
Speaker = Callable[[Case, Journal], tuple[Path | None, Row]]


def evaluate_synthesizer(
    test_list: Path, out: Path, config: EvaluationConfig, model: str | Path | None = None, corpus: Path | None = None
) -> Report:
    """Speak the list with one of our models, and score that. The speech is kept in a folder beside `out`."""
    from varstok_eval.tasks.synthesis import TimedSpeaker

    listed = read_test_list(test_list, corpus)
    known = trained_on(find_tts(model), listed.cases[: config.first])
    speaker = TimedSpeaker(model, config, out.with_suffix(".audio"))
    report = _evaluate(listed, out, config, speaker, speaker.measures)
    settings = {"list": str(test_list), **speaker.settings}
    details = report.details | known
    return report.model_copy(update={"system": model_name(model), "settings": settings, "details": details})


def evaluate_speech_files(
    test_list: Path, out: Path, config: EvaluationConfig, outputs: Path | None, corpus: Path | None = None
) -> Report:
    """Score `outputs`/<id>.wav, or without `outputs` the list's recordings."""
    listed = read_test_list(test_list, corpus)
    if outputs:
        files = match_outputs(outputs, [case.id for case in listed.cases])
    elif not any((files := {case.id: case.recording for case in listed.cases}).values()):
        raise VarstokError(f"{test_list} names no recordings; add them as a fifth column, or give --outputs")
    report = _evaluate(listed, out, config, lambda case, _: (files[case.id], {}), {})
    return report.model_copy(update={"system": str(outputs or "recordings"), "settings": {"list": str(test_list)}})


def _evaluate(
    listed: TestList, out: Path, config: EvaluationConfig, speak: Speaker, measures: dict[str, Measure]
) -> Report:
    scorers, distance = load_scorers(config.tts_metrics, config), load_distance(config)
    cases = listed.cases[: config.first]
    if distance and not all(case.recording for case in cases):
        raise VarstokError("distance needs a recording of every case; add them to the list as a fifth column")
    warn_skipped(listed.problems)
    rows, outputs = [], []
    with open_journal(out) as journal:
        for case in progress(cases, "tts"):
            audio, measured = speak(case, journal)
            outputs.append(audio)
            scores = score_output(scorers, Source.file(audio), Source.file(case.prompt_audio), case.text, journal)
            files = {"audio": _beside(out, audio), "prompt": _beside(out, case.prompt_audio)}
            rows.append(merge({"id": case.id, "text": case.text}, scores, measured, files))
    metrics = summarize(measures_of(scorers) | measures, rows)
    if distance:
        metrics[distance.metric] = _distance(distance, outputs, [case.recording for case in cases])
    return Report(kind="tts", system="", metrics=metrics, skipped=listed.problems, rows=rows)


def _distance(scorer: FrechetDistance, outputs: list[Path | None], recordings: list[Path | None]) -> Metric:
    usable: list[Path | None] = []

    def clips(paths: list[Path | None], read: list[Path | None]) -> Iterator[Clip]:
        for path in paths:
            with suppress(VarstokError):
                yield Source.file(path).clip.require_sound("clip")
                read.append(path)

    mean = scorer.between(clips(outputs, usable), clips(recordings, []))
    failures = len(outputs) - len(usable)
    return Metric(
        label=scorer.label, scorer=scorer.identity, mean=mean, interval=None, count=len(outputs), failures=failures
    )


def _beside(report: Path, audio: Path | None) -> str | None:
    return relative_path(audio, report.parent) if audio else None
