"""Paired tests of two systems on the utterances that both were scored on."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from varstok.errors import VarstokError
from varstok_eval.reports.paths import short_name, system_name
from varstok_eval.reports.report import Measure, Report, Row
from varstok_eval.reports.statistics import interval, paired_p_value, weighted_mean


def compare_reports(first_path: Path, second_path: Path) -> Report:
    first, second = Report.load(first_path), Report.load(second_path)
    if first.kind != second.kind:
        raise VarstokError(
            f"{first_path} is a {first.kind} report and {second_path} a {second.kind} one; give two alike"
        )
    if not first.metrics:
        raise VarstokError(f"a {first.kind} report holds several systems; give two reports of one system each")
    try:
        _require_same_items(first.rows, second.rows)
        measures, skipped = _comparable(first, second)
        rows = paired_rows(measures, first.rows, second.rows)
    except VarstokError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise VarstokError(f"the rows of {first_path} or {second_path} are damaged; evaluate again") from error
    if not rows:
        raise VarstokError(
            "the reports share no metric by the same scorer on the same utterances; use the same options"
        )
    return Report(
        kind="comparison",
        system=" against ".join(system_name(each.system) for each in (second, first)),
        settings={"first": short_name(first_path), "second": short_name(second_path)},
        skipped=skipped,
        rows=rows,
    )


def paired_rows(measures: Mapping[str, Measure], first: list[Row], second: list[Row]) -> list[Row]:
    """A row for each measure, with both means, second minus first, its 95% interval, and the p-value."""
    by_id = {row["id"]: row for row in second}
    pairs = [(row, by_id[row["id"]]) for row in first if row["id"] in by_id]
    results = []
    for name, measure in measures.items():
        if scored := [pair for pair in pairs if all(map(measure.scores, pair))]:
            one, other = (measure.samples(side) for side in zip(*scored, strict=True))
            results.append({"id": name, "label": measure.label} | _test(one, other))
    return results


def _test(first: np.ndarray, second: np.ndarray) -> Row:
    def difference(times: np.ndarray) -> float:
        return weighted_mean(second[0], second[1] * times) - weighted_mean(first[0], first[1] * times)

    count = first.shape[1]
    return {
        "count": count,
        "first": weighted_mean(*first),
        "second": weighted_mean(*second),
        "difference": difference(np.ones(count)),
        "interval": interval(difference, count),
        "p": paired_p_value(first, second),
    }


def _comparable(first: Report, second: Report) -> tuple[dict[str, Measure], list[str]]:
    measures: dict[str, Measure] = {}
    skipped = []
    for name, metric in first.metrics.items():
        if name not in second.metrics:
            skipped.append(f"{name} is in one report only")
        elif not (metric.column and metric.count and second.metrics[name].count):
            skipped.append(f"{name} has no value for each utterance")
        elif metric.scorer.weights != second.metrics[name].scorer.weights:
            skipped.append(f"{name} comes from different scorers")
        else:
            measures[name] = metric
    return measures, skipped


def _require_same_items(first: list[Row], second: list[Row]) -> None:
    one, other = ({row["id"]: (row.get("text"), row.get("label")) for row in rows} for rows in (first, second))
    if unlike := [name for name in one if name in other and one[name] != other[name]]:
        raise VarstokError(f"{unlike[0]} has another text or label in each report; evaluate both on the same list")
    if one.keys() != other.keys() and (shared := len(one.keys() & other.keys())):
        warnings.warn(f"the reports have {len(one)} and {len(other)} rows; comparing the {shared} shared", stacklevel=2)
