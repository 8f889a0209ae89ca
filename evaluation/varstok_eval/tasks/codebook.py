"""How much of the codebook and of the ID space a set of recordings uses."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from varstok.errors import VarstokError
from varstok.model_folder import find_model
from varstok.tokenizer import Tokenizer
from varstok_eval.config import EvaluationConfig
from varstok_eval.reports.journal import file_fingerprint, open_journal, progress
from varstok_eval.reports.paths import short_name
from varstok_eval.reports.report import Metric, Report, Row, ScorerIdentity, summarize
from varstok_eval.reports.statistics import bootstrap, middle_95
from varstok_eval.scorers.base import Clip
from varstok_eval.tasks.recordings import Recording, find_recordings
from varstok_eval.tasks.round_trip import RoundTrip, model_name
from varstok_eval.tasks.scoring import failed
from varstok_eval.tasks.speakers import trained_on


def evaluate_codebook(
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
    known = trained_on(find_model(model), map(Recording.as_case, recordings[: config.first]))
    rows = []
    with open_journal(out) as journal:
        for recording in progress(recordings[: config.first], "codebook"):
            inputs = (codec.settings, recording.audio, file_fingerprint(recording.audio))
            rows.append({"id": recording.id} | journal.remember(inputs, partial(_tokenize, codec, recording.audio)))
    clips = [np.array(row.pop("ids")) for row in rows if "ids" in row]
    if not clips:
        raise VarstokError(f"no recording could be tokenized: {rows[0]['failures']['token_rate']}")
    size, span = codec.tokenizer.codebook_size, codec.clustering.max_span
    durations = np.bincount(np.concatenate(clips) // size, minlength=span)
    return Report(
        kind="codebook",
        system=f"{model_name(model)}, {codec.name}, K={size}",
        settings={"reference": short_name(reference), **codec.settings},
        metrics=usage_metrics(clips, size, span, failures=len(rows) - len(clips)) | summarize(codec.measures, rows),
        details={"durations": {str(frames): int(count) for frames, count in enumerate(durations, 1)}} | known,
        skipped=skipped,
        rows=rows,
    )


def usage_metrics(clips: list[np.ndarray], codebook_size: int, max_span: int, failures: int = 0) -> dict[str, Metric]:
    """The use and the perplexity of the codes and of the IDs, from each clip's IDs."""
    ids = np.concatenate(clips)
    owners = np.repeat(np.arange(len(clips)), [len(clip) for clip in clips])
    scorer = ScorerIdentity.own("token count")

    def metric(label: str, summary: Callable[[np.ndarray], float], symbols: np.ndarray, size: int) -> Metric:
        def statistic(times: np.ndarray) -> float:
            return summary(np.bincount(symbols, times[owners], size))

        value, limits = statistic(np.ones(len(clips))), None
        if len(clips) > 1:
            # A resample repeats clips and so always holds fewer symbols: keep its spread, and centre it on the value.
            resampled = bootstrap(statistic, len(clips))
            limits = middle_95(np.clip(resampled - np.median(resampled) + value, 0, summary(np.ones(size))))
        return Metric(label=label, scorer=scorer, mean=value, interval=limits, count=len(clips), failures=failures)

    codes = (ids % codebook_size, codebook_size)
    return {
        "code_usage": metric("Codes used (%)", _percent_used, *codes),
        "id_usage": metric("IDs used (%)", _percent_used, ids, codebook_size * max_span),
        "code_perplexity": metric("Code perplexity", _perplexity, *codes),
        "id_perplexity": metric("ID perplexity", _perplexity, ids, codebook_size * max_span),
    }


def _percent_used(counts: np.ndarray) -> float:
    return float(100 * (counts > 0).mean())


def _perplexity(counts: np.ndarray) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(np.exp(-shares @ np.log(shares)))


def _tokenize(codec: RoundTrip, audio: Path) -> Row:
    try:
        tokens = codec.encode(Clip.read(audio))
    except VarstokError as error:
        return failed(error, *codec.measures)
    distinct = {"distinct_codes": len(tokens.codes.unique()), "distinct_ids": len(tokens.ids.unique())}
    return {"tokens": len(tokens), **distinct, **codec.rates(tokens), "ids": tokens.ids.tolist()}
