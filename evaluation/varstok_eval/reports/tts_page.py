"""A TTS report as a web page: the worst cases first, playable, with the misheard words marked."""

from html import escape
from urllib.parse import quote

from varstok_eval.reports.markdown import cautions, format_metric, reasons
from varstok_eval.reports.report import Report, Row

HIGHER_IS_BETTER = ("utmos", "distill_mos", "sim", "ge2e_sim")
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; }
body, h1 { overflow-wrap: anywhere; }
article { border-top: 1px solid #8886; padding-bottom: 1rem; }
h2 { font-size: 1rem; margin-bottom: 0; }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .3rem 1rem; align-items: center; }
dt, .scores { opacity: .75; }
dd, .scores { margin: 0; }
audio { display: block; height: 2.2rem; max-width: 100%; }
.failure { color: light-dark(#b00020, #ff8a80); }
"""


def render_page(report: Report) -> str:
    summary = {
        metric.label: escape(f"{format_metric(metric)} by {metric.scorer.name}, {metric.failures} failed")
        for metric in report.metrics.values()
    }
    cases = "\n".join(_case(row, report) for row in sorted(report.rows, key=_badness, reverse=True))
    warned = "".join(f'<p class="failure"><strong>{escape(each)}.</strong></p>' for each in cautions(report))
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>TTS evaluation: {escape(report.system)}</title>
<style>{STYLE}</style>
<h1>TTS evaluation: {escape(report.system)}</h1>
{warned}{_definitions(summary)}
<p>{len(report.rows)} cases, worst first. Brackets hold 95% intervals.</p>
{cases}
</html>
"""


def mark_errors(said: str, heard: str) -> tuple[str, str]:
    """The expected and the heard text as HTML, with the words that were lost, changed or added marked."""
    from jiwer import process_words

    alignment = process_words(said, heard)
    (expected,), (actual,), (runs,) = alignment.references, alignment.hypotheses, alignment.alignments

    def marked(words: list[str], right: bool) -> str:
        text = escape(" ".join(words))
        return text if right or not words else f"<mark>{text}</mark>"

    left = (marked(expected[run.ref_start_idx : run.ref_end_idx], run.type == "equal") for run in runs)
    right = (marked(actual[run.hyp_start_idx : run.hyp_end_idx], run.type == "equal") for run in runs)
    return " ".join(filter(None, left)), " ".join(filter(None, right))


def _badness(row: Row) -> tuple[float, ...]:
    return (bool(row["failures"]), row.get("wer") or 0, *(-(row.get(name) or 0) for name in HIGHER_IS_BETTER))


def _case(row: Row, report: Report) -> str:
    scored = {name: metric for name, metric in report.metrics.items() if row.get(name) is not None}
    scores = " · ".join(f"{metric.label} {row[name]:.2f}" for name, metric in scored.items())
    failures = "".join(f'<p class="failure">Failed: {escape(reason)}</p>' for reason in reasons(row))
    fields = {"Text": escape(row["text"])}
    if row.get("wer"):
        fields["Expected"], fields["Heard"] = mark_errors(row["said"], row["heard"])
    for title, file in (("Output", row["audio"]), ("Prompt", row["prompt"])):
        if file:
            link = quote(file, errors="surrogateescape")
            fields[title] = f'<audio controls preload="none" aria-label="{title}" src="{link}"></audio>'
    heading = f'<h2>{escape(row["id"])}</h2><p class="scores">{escape(scores)}</p>'
    return f"<article>{heading}{failures}{_definitions(fields)}</article>"


def _definitions(html_by_title: dict[str, str]) -> str:
    entries = "".join(f"<dt>{escape(title)}</dt><dd>{html}</dd>" for title, html in html_by_title.items())
    return f"<dl>{entries}</dl>"
