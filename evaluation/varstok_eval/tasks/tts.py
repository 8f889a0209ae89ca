"""Zero-shot TTS on a test list: one of our models, any system's folder of audio, or the list's own recordings."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import torch
from torch import Tensor

from varstok.audio.writing import write_audio
from varstok.devices import pick_device
from varstok.errors import VarstokError
from varstok.files.containers import is_tagged_synthetic
from varstok.files.overwriting import check_unnamed
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.journal import Journal, file_fingerprint, model_fingerprint, open_journal, progress
from varstok_eval.reports.paths import AUDIO_SUFFIX, link_from, short_name
from varstok_eval.reports.report import RECORDINGS, Measure, Metric, Report, Row, ScorerIdentity, summarize
from varstok_eval.reports.writing import earlier_report
from varstok_eval.scorers import load_distance, load_scorers
from varstok_eval.scorers.base import Clip
from varstok_eval.scorers.naturalness import FrechetDistance
from varstok_eval.tasks.recordings import match_outputs, no_outputs, warn_skipped
from varstok_eval.tasks.round_trip import model_name, rate_measures
from varstok_eval.tasks.scoring import (
    Source,
    check_language_of,
    failed,
    in_language_of,
    measures_of,
    merge,
    score_output,
)
from varstok_eval.tasks.speakers import trained_on
from varstok_tts import Synthesizer
from varstok_tts.generation.acceleration import choose_precision
from varstok_tts.lists.cases import Case, TestList, read_test_list
from varstok_tts.models.folder import find_tts

# Gives a case's audio file, if there is one, and the columns that making it has measured.
Speaker = Callable[[Case, Journal], tuple[Path | None, Row]]


class TimedSpeaker:
    """Speaks a test list's cases with one of our models, against the clock."""

    def __init__(self, model: str | Path | None, config: EvaluationConfig, folder: Path) -> None:
        device = "cpu" if config.precision == "int8" else config.device  # the scorers stay where they are
        self.synthesizer = Synthesizer.load(model, device, precision=config.precision, whisper=config.whisper)
        self.folder = folder
        self.seed = config.seed
        self.warm = False
        self.settings = {
            "weights": model_fingerprint(find_tts(model)),
            "seed": config.seed,
            "device": device,
            "precision": choose_precision(config.precision, pick_device(device)),
            "threads": torch.get_num_threads(),
        }
        self.measures = rate_measures(ScorerIdentity.own("token count"), "token_rate") | {
            "rtf": Measure(label="RTF", column="rtf", weight="seconds", scorer=ScorerIdentity.own("wall clock"))
        }

    def __call__(self, case: Case, journal: Journal) -> tuple[Path | None, Row]:
        path = _speech_file(self.folder, case)
        inputs = (self.settings, case.id, case.text, case.prompt_text, file_fingerprint(case.prompt_audio))
        _, row = journal.remember(
            inputs, lambda: self._write(case, path), intact=lambda done: done[0] == file_fingerprint(path)
        )
        return path if path.exists() else None, row

    def _write(self, case: Case, path: Path) -> tuple[str, Row]:
        try:
            if not self.warm:
                self._speak(case)
                self.warm = True
            start = time.perf_counter()
            waveform, tokens = self._speak(case)
            elapsed = time.perf_counter() - start
        except VarstokError as error:
            path.unlink(missing_ok=True)
            return file_fingerprint(path), failed(error, *self.measures)
        write_audio(path, waveform, self.synthesizer.sample_rate, synthetic=True)
        seconds = len(waveform) / self.synthesizer.sample_rate
        return file_fingerprint(path), {"seconds": seconds, "token_rate": tokens / seconds, "rtf": elapsed / seconds}

    def _speak(self, case: Case) -> tuple[Tensor, int]:
        voice = self.synthesizer.voice(case.prompt_audio, case.prompt_text or None)
        stream = self.synthesizer.stream(case.text, voice, seed=self.seed)
        waveform = torch.cat([torch.zeros(0), *(chunk.cpu() for chunk in stream)])
        if not len(waveform):
            raise VarstokError("the model gave no speech")
        return waveform, stream.token_count


def evaluate_synthesizer(
    test_list: Path,
    out: Path,
    config: EvaluationConfig,
    model: str | Path | None = None,
    corpus: Path | None = None,
    force: bool = False,
) -> Report:
    """Speak the list with one of our models, and score that. The speech is kept in a folder beside `out`."""
    listed = read_test_list(test_list, corpus)
    known = trained_on(find_tts(model), listed.cases[: config.first])
    _check_speech_files(listed.cases[: config.first], out, force)
    config = in_language_of(model, config)
    speaker = TimedSpeaker(model, config, out.with_suffix(AUDIO_SUFFIX))
    report = _evaluate(listed, out, config, speaker, speaker.measures)
    settings = {"list": short_name(test_list), **speaker.settings}
    details = report.details | known
    return report.model_copy(update={"system": model_name(model), "settings": settings, "details": details})


def evaluate_speech_files(
    test_list: Path, out: Path, config: EvaluationConfig, outputs: Path | None, corpus: Path | None = None
) -> Report:
    """Score `outputs`/<id>.wav, or without `outputs` the list's recordings."""
    listed = read_test_list(test_list, corpus)
    if outputs:
        files = match_outputs(outputs, [case.id for case in listed.cases], _audio_of(listed.cases))
        if not any(files.values()):
            raise no_outputs(outputs, listed.cases[0].id)
    elif not any((files := {case.id: case.recording for case in listed.cases}).values()):
        raise VarstokError(f"{test_list} names no recordings; add them as a fifth column, or give --outputs")
    report = _evaluate(listed, out, config, lambda case, _: (files[case.id], {}), {})
    system = short_name(outputs) if outputs else RECORDINGS
    return report.model_copy(update={"system": system, "settings": {"list": short_name(test_list)}})


def _check_speech_files(cases: list[Case], out: Path, force: bool) -> None:
    """Refuse to speak the cases over files that are neither ours nor the earlier report's."""
    earlier, inputs = earlier_report(out), _audio_of(cases)
    listed = {out.parent / str(row.get("audio")) for row in earlier.rows} if earlier else set()
    paths = [_speech_file(out.with_suffix(AUDIO_SUFFIX), case) for case in cases]
    vouched = {path for path in paths if path in listed and path.is_file() and is_tagged_synthetic(path)}
    check_unnamed(vouched, inputs, force=True)
    check_unnamed([path for path in paths if path not in vouched], inputs, force)


def _evaluate(
    listed: TestList, out: Path, config: EvaluationConfig, speak: Speaker, measures: dict[str, Measure]
) -> Report:
    cases = listed.cases[: config.first]
    if "wer" in config.tts_metrics:
        check_language_of((case.text for case in cases), config)
    scorers, distance = load_scorers(config.tts_metrics, config), load_distance(config)
    if distance and not all(case.recording for case in cases):
        raise VarstokError("distance needs a recording of every case; add them to the list as a fifth column")
    warn_skipped(listed.problems)
    rows, outputs = [], []
    with open_journal(out) as journal:
        for case in progress(cases, "tts"):
            audio, measured = speak(case, journal)
            outputs.append(audio)
            scores = score_output(scorers, Source.file(audio), Source.file(case.prompt_audio), case.text, journal)
            files = {"audio": link_from(out, audio), "prompt": link_from(out, case.prompt_audio)}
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


def _speech_file(folder: Path, case: Case) -> Path:
    return folder / f"{case.id}.wav"


def _audio_of(cases: list[Case]) -> list[Path | None]:
    return [path for case in cases for path in (case.prompt_audio, case.recording)]
