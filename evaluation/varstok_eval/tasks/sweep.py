"""Reconstruction over a grid of τ and S_max, each point beside fixed-rate pooling at the same rate."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from varstok.model_folder import find_model
from varstok.tokenizer import Tokenizer
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.comparison import paired_rows
from varstok_eval.reports.journal import open_journal, progress
from varstok_eval.reports.report import Report, Row, summarize
from varstok_eval.tasks.reconstruction import reconstruction_scorers, score_round_trip
from varstok_eval.tasks.recordings import Recording, find_recordings
from varstok_eval.tasks.round_trip import RoundTrip, model_name
from varstok_eval.tasks.scoring import Source, measures_of
from varstok_eval.tasks.speakers import trained_on


def evaluate_sweep(
    reference: Path,
    out: Path,
    config: EvaluationConfig,
    thresholds: Sequence[float],
    max_spans: Sequence[int],
    model: str | Path | None = None,
    corpus: Path | None = None,
) -> Report:
    recordings, skipped = find_recordings(reference, corpus)
    tokenizer = Tokenizer.load(model, config.device)
    known = trained_on(find_model(model), map(Recording.as_case, recordings[: config.first]))
    grid = product(sorted(set(max_spans)), sorted(set(thresholds), reverse=True))
    clustered = [RoundTrip.at(tokenizer, threshold, span) for span, threshold in grid]
    pairs = [(codec, replace(codec, fixed_rate=True)) for codec in clustered]
    codecs = {codec.name: codec for pair in pairs for codec in pair}
    scorers = reconstruction_scorers(recordings, config)
    rows: dict[str, list[Row]] = {name: [] for name in codecs}
    with open_journal(out) as journal:
        for recording in progress(recordings[: config.first], "sweep"):
            original = Source.file(recording.audio)
            for name, codec in codecs.items():
                rows[name].append({"system": name} | score_round_trip(codec, recording, original, scorers, journal))
    quality = measures_of(scorers)
    gains = [
        {"system": variable.name} | test
        for variable, fixed in pairs
        for test in paired_rows(quality, rows[fixed.name], rows[variable.name])
    ]
    return Report(
        kind="sweep",
        system=model_name(model),
        settings={"reference": str(reference), "systems": {name: codec.settings for name, codec in codecs.items()}},
        systems={name: summarize(codec.measures | quality, rows[name]) for name, codec in codecs.items()},
        details={"quality_metrics": [scorer.metric for scorer in scorers], "against_fixed_rate": gains} | known,
        skipped=skipped,
        rows=[row for system in rows.values() for row in system],
    )
