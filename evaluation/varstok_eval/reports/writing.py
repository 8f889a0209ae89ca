"""A report's files: JSON, CSV, Markdown, and a page or a plot."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.csv_table import csv_table
from varstok_eval.reports.journal import discard_journal
from varstok_eval.reports.markdown import render_markdown
from varstok_eval.reports.paper_results import quoted_results
from varstok_eval.reports.report import Report, Row
from varstok_eval.reports.tts_page import render_page

# Quality against token rate, with a panel for each metric of a sweep.

COLUMNS = 3


def plot_sweep(report: Report) -> Figure:
    names = report.details["quality_metrics"]
    columns = 2 if len(names) == 4 else min(len(names), COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(6, 4.4 * columns), 3.4 * rows + 0.8), dpi=120, layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
    for panel, name in zip(panels, names, strict=True):
        _draw(panel, report, name)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=max(1, len(labels) // 2), frameon=False)
    return figure


def _draw(panel: Axes, report: Report, name: str) -> None:
    curves = defaultdict(list)
    for system, metrics in report.systems.items():
        setting, metric = report.settings["systems"][system], metrics[name]
        if metric.mean is not None and metrics["token_rate"].mean is not None:
            point = (metrics["token_rate"].mean, metric.mean, *(metric.interval or [metric.mean] * 2))
            curves[setting["max_span"], setting["fixed_rate"]].append((*point, setting["threshold"]))
    spans = sorted({span for span, _ in curves})
    for (span, fixed), points in curves.items():
        rates, means, lows, highs, thresholds = zip(*sorted(points), strict=True)
        color = f"C{spans.index(span)}"
        if fixed:
            panel.plot(rates, means, "s--", color=color, mfc="white", ms=5, lw=1, label="fixed rate, as many tokens")
            continue
        panel.plot(rates, means, "o-", color=color, label=f"clustered, $S_{{max}}$ = {span}")
        panel.vlines(rates, lows, highs, color=color, alpha=0.3)
        for rate, mean, threshold in zip(rates, means, thresholds, strict=True):
            panel.annotate(f"τ={threshold:g}", (rate, mean), (0, 7), textcoords="offset points", ha="center", size=7)
    panel.set(xlabel="Tokens per second", ylabel=next(iter(report.systems.values()))[name].label)
    panel.margins(0.1)
    panel.grid(alpha=0.25)


SUFFIXES = (".json", ".csv", ".md", ".html", ".png")


def check_destination(out: Path, inputs: Iterable[Path | None]) -> None:
    if out.suffix.lower() != ".json":
        raise VarstokError(f"the report {out} is JSON; give --out a name that ends in .json")
    sources = {source.resolve() for source in inputs if source}
    for path in (out, *map(out.with_suffix, SUFFIXES)):
        if path.is_dir() or path.resolve() in sources:
            raise VarstokError(f"the report would overwrite {path}; give --out another name")


def write_report(report: Report, out: Path, quote: str | None = None) -> str:
    """Write the files and return the Markdown. `quote` adds the paper's results, for that subset of LibriTTS."""
    quoted = quoted_results(report.kind, quote) if quote else None
    markdown = render_markdown(report, quoted)
    atomic.write_text(out, json.dumps(report.model_dump(by_alias=True), indent=1, allow_nan=False) + "\n")
    texts = {".csv": render_csv(report.rows), ".md": markdown}
    if report.kind == "tts":
        texts[".html"] = render_page(report)
    for suffix, text in texts.items():
        # A file's name need not be valid Unicode.
        atomic.write_bytes(out.with_suffix(suffix), text.encode(errors="replace"))
    if report.kind == "sweep" and report.details["quality_metrics"]:
        pass

        with atomic.atomic_path(out.with_suffix(".png")) as scratch:
            plot_sweep(report).savefig(scratch)
    discard_journal(out)
    return markdown


def render_csv(rows: list[Row]) -> str:
    columns = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name == "failures")
    return csv_table([columns, *([_cell(row.get(name)) for name in columns] for row in rows)])


def _cell(value: object) -> object:
    return "; ".join(f"{name}: {reason}" for name, reason in value.items()) if isinstance(value, dict) else value
