"""A report as Markdown."""

import re
from collections.abc import Iterable, Sequence

from varstok_eval.reports.paper_results import Quoted
from varstok_eval.reports.report import Metric, Overlap, Report, Row

LISTED_FAILURES = 10


def render_markdown(report: Report, quoted: Quoted | None = None) -> str:
    if report.kind == "comparison":
        parts = [f"{escape(report.system)}:", _paired_table(report.rows, "First", "Second")]
    else:
        parts = [*(f"**{escape(each)}.**" for each in cautions(report)), *_metrics(report, quoted)]
    if gains := report.details.get("against_fixed_rate"):
        parts += ["Clustering against fixed-rate pooling:", _paired_table(gains, "Fixed rate", "Clustered")]
    if durations := report.details.get("durations"):
        total = sum(durations.values())
        histogram = [[frames, str(count), f"{100 * count / total:.1f}"] for frames, count in durations.items()]
        parts.append(_table(["Duration (frames)", "Tokens", "Share (%)"], histogram))
    if tasks := report.details.get("tasks"):
        sizes = [
            [
                task["title"],
                *(str(task[key]) for key in ("clips", "classes", "folds")),
                f"{task['commonest_share']:.3f}",
            ]
            for task in tasks.values()
        ]
        parts.append(_table(["Task", "Clips", "Classes", "Folds", "Share of the commonest test class"], sizes))
    failures = [f"{row['id']}: {why}" for row in report.rows for why in reasons(row)]
    parts += _listed("Failed", list(dict.fromkeys(failures))) + _listed("Skipped", report.skipped)
    return "\n\n".join(parts) + "\n"


def cautions(report: Report) -> list[str]:
    """The warnings that a reader must see before the metrics."""
    ids = report.details.get("trained_on")
    return [str(Overlap(ids, len({row["id"] for row in report.rows})))] if ids else []


def reasons(row: Row) -> list[str]:
    return list(dict.fromkeys(row.get("failures", {}).values()))


def format_metric(metric: Metric) -> str:
    return "no score" if metric.mean is None else _with_interval(metric.mean, metric.interval)


def _metrics(report: Report, quoted: Quoted | None) -> list[str]:
    systems = report.systems or {report.system: report.metrics}
    if len(report.details.get("tasks", ())) == 1:
        systems = {report.system: {k: v for k, v in report.metrics.items() if k not in ("accuracy", "macro_f1")}}
    shown = next(iter(systems.values()))
    columns = {name: metric.label for name, metric in shown.items()}
    cells = {
        system: {name: format_metric(metric) for name, metric in metrics.items()} for system, metrics in systems.items()
    }
    notes = ["Brackets hold 95% bootstrap intervals."]
    if "precision" in report.settings:
        notes.append(escape(f"The model ran in {report.settings['precision']} on {report.settings['device']}."))
    if report.details.get("trained_on", []) is None:
        notes.append("Its folder does not say which speakers it was trained on.")
    if quoted:
        columns |= {name: label for name, label in quoted.columns.items() if name not in columns}
        cells |= {f"{system} (quoted)": values for system, values in quoted.rows.items()}
        notes.append(f"Quoted rows are the paper's, on {quoted.conditions}. They were not measured here.")
    lines = [[system, *(values.get(name, "") for name in columns)] for system, values in cells.items()]
    scorers = [
        [
            metric.label,
            f"{metric.scorer.name} ({metric.scorer.version})",
            *(str(sum(getattr(system[name], key) for system in systems.values())) for key in ("count", "failures")),
        ]
        for name, metric in shown.items()
    ]
    return [
        _table(["System", *columns.values()], lines),
        " ".join(notes),
        _table(["Metric", "Scorer", "Count", "Failures"], scorers),
    ]


def _paired_table(tests: list[Row], first: str, second: str) -> str:
    lines = [
        [
            ": ".join(filter(None, [test.get("system"), test["label"]])),
            str(test["count"]),
            _with_interval(test["first"]),
            _with_interval(test["second"]),
            _with_interval(test["difference"], test["interval"]),
            f"{test['p']:.2g}",
        ]
        for test in tests
    ]
    return _table(["Metric", "Pairs", first, second, "Difference [95% interval]", "p"], lines)


def format_number(value: float) -> str:
    return f"{value:.{_places(value)}f}"


def _with_interval(value: float, interval: Sequence[float] | None = None) -> str:
    places = _places(value)
    return format_number(value) + (f" [{interval[0]:.{places}f}, {interval[1]:.{places}f}]" if interval else "")


def _places(value: float) -> int:
    return 3 if abs(value) < 10 else 2 if abs(value) < 100 else 1


def _listed(title: str, items: list[str]) -> list[str]:
    lines = [f"- {escape(item)}" for item in items[:LISTED_FAILURES]]
    if len(items) > LISTED_FAILURES:
        lines.append(f"- {len(items) - LISTED_FAILURES} more are in the JSON file.")
    return [f"{title}:", "\n".join(lines)] if items else []


def _table(header: list[str], lines: Iterable[list[str]]) -> str:
    return markdown_table([[escape(cell) for cell in line] for line in [header, *lines]])


def markdown_table(lines: list[list[str]]) -> str:
    """A header and its rows, of cells that are Markdown already."""
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    rows = [lines[0], ["-" * width for width in widths], *lines[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def escape(text: str) -> str:
    return re.sub(r"[\\|<*`&]|\](?=[(\[])|\b_|_\b", r"\\\g<0>", " ".join(text.split()))
