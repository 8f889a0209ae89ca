"""How well a tokenizer, or any codec's folder of outputs, gives recordings back: at one setting, or over a grid."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

from varstok.errors import VarstokError
from varstok.model_folder import find_model
from varstok.tokenizer import Tokenizer
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.comparison import paired_rows
from varstok_eval.reports.journal import Journal, open_journal, progress
from varstok_eval.reports.paths import short_name
from varstok_eval.reports.report import RECORDINGS, STATED, Metric, Report, Row, ScorerIdentity, summarize
from varstok_eval.scorers import load_scorers
from varstok_eval.scorers.base import Scorer
from varstok_eval.tasks.recordings import Recording, find_recordings, match_outputs, no_outputs
from varstok_eval.tasks.round_trip import RoundTrip, model_name, rate_measures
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


def evaluate_tokenizer(
    reference: Path,
    out: Path,
    config: EvaluationConfig,
    model: str | Path | None = None,
    threshold: float | None = None,
    max_span: int | None = None,
    variant: str | None = None,
    corpus: Path | None = None,
) -> Report:
    recordings, skipped = find_recordings(reference, corpus)
    codec = RoundTrip.at(Tokenizer.load(model, config.device), threshold, max_span, variant)
    details = trained_on(find_model(model), map(Recording.as_case, recordings[: config.first]))
    scorers = reconstruction_scorers(recordings, in_language_of(model, config))
    with open_journal(out) as journal:
        rows = [
            score_round_trip(codec, recording, Source.file(recording.audio), scorers, journal)
            for recording in progress(recordings[: config.first], "reconstruction")
        ]
    return Report(
        kind="reconstruction",
        system=f"{model_name(model)}, {codec.name}",
        settings={"reference": short_name(reference), **codec.settings},
        metrics=summarize(codec.measures | measures_of(scorers), rows),
        details=details,
        skipped=skipped,
        rows=rows,
    )


def evaluate_codec_outputs(
    reference: Path,
    out: Path,
    config: EvaluationConfig,
    outputs: Path,
    token_rate: float | None = None,
    vocabulary_size: int | None = None,
    corpus: Path | None = None,
) -> Report:
    """Score another codec's files. Audio does not show `token_rate` and `vocabulary_size`, so they are as stated."""
    recordings, skipped = find_recordings(reference, corpus)
    originals = {recording.id: recording.audio for recording in recordings}
    prompts = [recording.prompt for recording in recordings]
    files, system = match_outputs(outputs, list(originals), [*originals.values(), *prompts]), short_name(outputs)
    if not any(files.values()):
        their_folder = Path(os.path.commonpath([path.resolve().parent for path in originals.values()]))
        if outputs.resolve() not in (reference.resolve(), their_folder):
            raise no_outputs(outputs, recordings[0].id)
        files, system = dict(originals), RECORDINGS
    stated = _stated_rates(token_rate, vocabulary_size)
    scorers = reconstruction_scorers(recordings, config)
    rows = []
    with open_journal(out) as journal:
        for recording in progress(recordings[: config.first], "reconstruction"):
            output, original = Source.file(files[recording.id]), Source.file(recording.audio)
            rows.append({"id": recording.id} | score_output(scorers, output, original, recording.text, journal))
    return Report(
        kind="reconstruction",
        system=system,
        settings={"reference": short_name(reference), "outputs": short_name(outputs)},
        metrics=stated | summarize(measures_of(scorers), rows),
        skipped=skipped,
        rows=rows,
    )


def reconstruction_scorers(recordings: list[Recording], config: EvaluationConfig) -> list[Scorer]:
    if "wer" in config.reconstruction_metrics:
        if not (texts := [recording.text for recording in recordings if recording.text]):
            raise VarstokError("wer needs the recordings' text; give a test list as --reference, not a folder")
        check_language_of(texts, config)
    return load_scorers(config.reconstruction_metrics, config)


def score_round_trip(
    codec: RoundTrip, recording: Recording, original: Source, scorers: list[Scorer], journal: Journal
) -> Row:
    tokens = cache(lambda: codec.encode(original.clip))
    output = Source((codec.settings, original.fingerprint), lambda: codec.decode(tokens()))

    def rates() -> Row:
        try:
            return codec.rates(tokens())
        except VarstokError as error:
            return failed(error, *codec.measures)

    return merge(
        {"id": recording.id},
        journal.remember(output.fingerprint, rates),
        score_output(scorers, output, original, recording.text, journal),
    )


def _stated_rates(token_rate: float | None, vocabulary_size: int | None) -> dict[str, Metric]:
    if token_rate is None and vocabulary_size is None:
        return {}
    if token_rate is None or not 0 < token_rate < math.inf:
        raise VarstokError("the codec's token rate is missing or not positive; give --token-rate, such as 75")
    rates = {"token_rate": token_rate}
    if vocabulary_size:
        rates["bitrate"] = token_rate * math.log2(vocabulary_size) / 1000
    measures = rate_measures(ScorerIdentity.own(STATED), *rates)
    return {name: Metric(**dict(measures[name]), mean=rate, interval=None, count=0) for name, rate in rates.items()}


def evaluate_sweep(
    reference: Path,
    out: Path,
    config: EvaluationConfig,
    thresholds: Sequence[float],
    max_spans: Sequence[int],
    model: str | Path | None = None,
    variant: str | None = None,
    corpus: Path | None = None,
) -> Report:
    """Reconstruction over a grid of τ and S_max, each point beside fixed-rate pooling at the same rate."""
    recordings, skipped = find_recordings(reference, corpus)
    tokenizer = Tokenizer.load(model, config.device)
    known = trained_on(find_model(model), map(Recording.as_case, recordings[: config.first]))
    grid = product(sorted(set(max_spans)), sorted(set(thresholds), reverse=True))
    clustered = [RoundTrip.at(tokenizer, threshold, span, variant) for span, threshold in grid]
    pairs = [(codec, replace(codec, fixed_rate=True)) for codec in clustered]
    codecs = {codec.name: codec for pair in pairs for codec in pair}
    scorers = reconstruction_scorers(recordings, in_language_of(model, config))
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
        settings={
            "reference": short_name(reference),
            "systems": {name: codec.settings for name, codec in codecs.items()},
        },
        systems={name: summarize(codec.measures | quality, rows[name]) for name, codec in codecs.items()},
        details={"quality_metrics": [scorer.metric for scorer in scorers], "against_fixed_rate": gains} | known,
        skipped=skipped,
        rows=[row for system in rows.values() for row in system],
    )
