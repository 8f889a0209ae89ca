"""A report's files: JSON, CSV, Markdown, and a page or a plot."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.csv_table import csv_table
from varstok.files.overwriting import check_named, check_unnamed
from varstok.files.stamps import is_unchanged
from varstok_eval.reports import journal
from varstok_eval.reports.markdown import render_markdown
from varstok_eval.reports.paper_results import RECONSTRUCTION, quoted_results
from varstok_eval.reports.paths import without_folders
from varstok_eval.reports.report import Report, Row
from varstok_eval.reports.tts_page import render_page

KIND = rb'\s*\{\s*"format":\s*"varstok-report"'
OWN_SUFFIX = {"tts": ".html", "sweep": ".png"}
"""What a kind of report has besides its CSV and Markdown."""


def check_destination(out: Path, kind: str, inputs: Iterable[object], force: bool = False) -> None:
    """Refuse, before any work, a report of this kind whose files would replace what they may not."""
    if out.suffix.lower() != ".json":
        raise VarstokError(f"the report {out} is JSON; give --out a name that ends in .json")
    inputs = list(inputs)
    check_named(out, KIND, inputs, force)
    check_named(out.with_suffix(journal.SUFFIX), journal.KIND, inputs, force)
    earlier = earlier_report(out)
    for suffix in filter(None, [".csv", ".md", OWN_SUFFIX.get(kind)]):
        path = out.with_suffix(suffix)
        check_unnamed([path], inputs, force or (earlier is not None and _renders_as(earlier, path)))


def earlier_report(out: Path) -> Report | None:
    """The report that is about to be replaced. It vouches for its files where they are copies, with no stamp."""
    with suppress(VarstokError):
        return Report.load(out) if out.is_file() else None
    return None


def write_report(report: Report, out: Path, quote: str | None = None) -> str:
    """Write the files and return the Markdown. `quote` adds the paper's results, for that subset of LibriTTS."""
    report, earlier = _publishable(report), earlier_report(out)
    atomic.write_text(out, json.dumps(report.model_dump(by_alias=True), indent=1, allow_nan=False) + "\n")
    if earlier and earlier.kind in OWN_SUFFIX and is_unchanged(stale := out.with_suffix(OWN_SUFFIX[earlier.kind])):
        stale.unlink()
    for suffix in [".csv", ".md", *[".html"] * (report.kind == "tts")]:
        atomic.write_bytes(out.with_suffix(suffix), _render(report, suffix, quote))
    if report.kind == "sweep" and report.details["quality_metrics"]:
        from varstok_eval.reports.sweep_plot import plot_sweep

        with atomic.atomic_path(out.with_suffix(".png")) as scratch:
            plot_sweep(report).savefig(scratch)
    out.with_suffix(journal.SUFFIX).unlink(missing_ok=True)
    return _render(report, ".md", quote).decode()


def _publishable(report: Report) -> Report:
    """The report without the absolute paths that its messages quote."""

    def cleaned(row: Row) -> Row:
        failures = {name: without_folders(why) for name, why in row.get("failures", {}).items()}
        return row | {"failures": failures} if failures else row

    changes = {"skipped": [*map(without_folders, report.skipped)], "rows": [*map(cleaned, report.rows)]}
    return report.model_copy(update=changes)


def _render(report: Report, suffix: str, quote: str | None) -> bytes:
    if suffix == ".md":
        text = render_markdown(report, quoted_results(report.kind, quote) if quote else None)
    else:
        text = render_page(report) if suffix == ".html" else render_csv(report.rows)
    return text.encode(errors="replace")  # a file's name need not be valid Unicode


def _renders_as(report: Report, path: Path) -> bool:
    with suppress(OSError, ImportError, KeyError, TypeError, ValueError):  # no such file, or damaged rows
        content = path.read_bytes()
        return any(content == _render(report, path.suffix, quote) for quote in (None, *RECONSTRUCTION))
    return False


def render_csv(rows: list[Row]) -> str:
    columns = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name == "failures")
    return csv_table([columns, *([_cell(row.get(name)) for name in columns] for row in rows)])


def _cell(value: object) -> object:
    return "; ".join(f"{name}: {reason}" for name, reason in value.items()) if isinstance(value, dict) else value
