"""A report's files: JSON, CSV, Markdown, and a page or a plot."""

import json
from collections.abc import Iterable
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.csv_table import csv_table
from varstok_eval.reports.journal import discard_journal
from varstok_eval.reports.markdown import render_markdown
from varstok_eval.reports.paper_results import quoted_results
from varstok_eval.reports.report import Report, Row
from varstok_eval.reports.tts_page import render_page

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
        from varstok_eval.reports.sweep_plot import plot_sweep

        with atomic.atomic_path(out.with_suffix(".png")) as scratch:
            plot_sweep(report).savefig(scratch)
    discard_journal(out)
    return markdown


def render_csv(rows: list[Row]) -> str:
    columns = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name == "failures")
    return csv_table([columns, *([_cell(row.get(name)) for name in columns] for row in rows)])


def _cell(value: object) -> object:
    return "; ".join(f"{name}: {reason}" for name, reason in value.items()) if isinstance(value, dict) else value
