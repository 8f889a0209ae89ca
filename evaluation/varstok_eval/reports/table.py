"""Any number of reports as one of the paper's tables, in LaTeX or Markdown."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.overwriting import check_named
from varstok_eval.reports.markdown import cautions, escape, format_number, markdown_table
from varstok_eval.reports.paths import system_name, without_folders
from varstok_eval.reports.report import RECORDINGS, STATED, Metric, Report

RATES = ("token_rate", "bitrate", "side_bitrate")
"""What a system spends, which is counted and not scored. As in the paper, no rate is bold."""
LOWER_IS_BETTER = (*RATES, "wer", "wer_per_utterance", "pitch", "treble", "distance", "rtf")
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # which a row's end would take as its own
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "†": r"\dag{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"τ": r"$\tau$", "↑": r"$\uparrow$", "↓": r"$\downarrow$"}
)


@dataclass
class Column:
    name: str
    kind: str
    metrics: dict[int, Metric] = field(default_factory=dict)
    """By the row's number."""
    utterances: set[frozenset[str]] = field(default_factory=set)

    @property
    def first(self) -> Metric:
        return next(iter(self.metrics.values()))


@dataclass(frozen=True)
class Cell:
    text: str
    is_best: bool = False


@dataclass(frozen=True)
class Table:
    lines: list[list[Cell]]
    """The first is the header."""
    notes: list[str]

    def markdown(self) -> str:
        cells = [[f"**{escape(c.text)}**" if c.is_best else escape(c.text) for c in line] for line in self.lines]
        return "\n\n".join([markdown_table(cells), *map(escape, self.notes)]) + "\n"

    def latex(self) -> str:
        header, *rows = (
            " & ".join(rf"\textbf{{{_latex(c.text)}}}" if c.is_best else _latex(c.text) for c in line) + r" \\"
            for line in self.lines
        )
        tabular = [rf"\begin{{tabular}}{{l{'c' * (len(self.lines[0]) - 1)}}}", r"\toprule", header, r"\midrule", *rows]
        caption = rf"\caption{{{_latex(' '.join(self.notes))}}}"
        closing = [r"\bottomrule", r"\end{tabular}", r"\end{table*}"]
        return "\n".join([r"\begin{table*}[htbp]", r"\centering", caption, *tabular, *closing]) + "\n"


def make_table(paths: Sequence[Path]) -> Table:
    """A row for each system, and a column for each metric of each task by each scorer."""
    systems: list[tuple[str, dict[str, Path]]] = []  # a row's name, and its report of each kind
    columns: dict[Hashable, Column] = {}
    warned = []
    for path in dict.fromkeys(paths):
        report = Report.load(path)
        if report.kind == "comparison":
            raise VarstokError(f"{path} is a comparison; give the reports that it compares")
        kind = "reconstruction" if report.kind == "sweep" else report.kind
        system = system_name(report.system)
        warned += [f"{system}: {each}." for each in cautions(report)]
        swept = {f"{system}, {setting}": metrics for setting, metrics in report.systems.items()}
        for name, metrics in (swept or {system: report.metrics}).items():
            free = (number for number, (other, sources) in enumerate(systems) if other == name and kind not in sources)
            if (row := next(free, len(systems))) == len(systems):
                systems.append((name, {}))
            systems[row][1][kind] = path
            for key, metric in metrics.items():
                column = columns.setdefault((key, kind, None if key in RATES else metric.scorer), Column(key, kind))
                column.metrics[row] = metric
                column.utterances.add(frozenset(str(each.get("id")) for each in report.rows))
    ordered = sorted(columns.values(), key=lambda column: column.name not in RATES)
    headers, names = _headers(ordered), _row_names(systems)
    rivals = {row for row, (name, _) in enumerate(systems) if name != RECORDINGS}
    lines = [[Cell(name), *(_cell(column, row, rivals) for column in ordered)] for row, name in enumerate(names)]
    arrows = (
        f"{text} {'↓' if each.name in LOWER_IS_BETTER else '↑'}" for text, each in zip(headers, ordered, strict=True)
    )
    return Table([[Cell("System"), *map(Cell, arrows)], *lines], [*warned, *_notes(ordered, headers, names)])


def write_table(table: Table, out: Path, inputs: Sequence[Path], force: bool) -> None:
    render = {".tex": table.latex, ".md": table.markdown}.get(out.suffix.lower())
    if not render:
        raise VarstokError(f"a table is LaTeX or Markdown, and {out} is neither; end --out in .tex or .md")
    check_named(out, None, inputs, force)  # a paper or a README has the same suffix
    atomic.write_bytes(out, render().encode(errors="replace"))


def _headers(columns: list[Column]) -> list[str]:
    """Columns of one label are told apart by their task, and then by a number, whose scorer the notes name."""
    tasks = Counter(label for label, _ in {(each.first.label, each.kind) for each in columns})
    labels = [
        f"{each.first.label}, {each.kind}" if tasks[each.first.label] > 1 else each.first.label for each in columns
    ]
    return _numbered(labels)


def _row_names(systems: list[tuple[str, dict[str, Path]]]) -> list[str]:
    uses = Counter(name for name, _ in systems)
    return _numbered([name if uses[name] == 1 else f"{name} ({min(files.values()).stem})" for name, files in systems])


def _numbered(names: list[str]) -> list[str]:
    return [
        f"{name} ({names[: place + 1].count(name)})" if names.count(name) > 1 else name
        for place, name in enumerate(names)
    ]


def _cell(column: Column, row: int, rivals: set[int]) -> Cell:
    metric = column.metrics.get(row)
    if metric is None or metric.mean is None:
        return Cell("/")
    text = format_number(metric.mean)
    if column.name in RATES:
        return Cell(text + "†" * (metric.scorer.name == STATED))
    means = [each.mean for place, each in column.metrics.items() if place in rivals and each.mean is not None]
    best = min if column.name in LOWER_IS_BETTER else max
    is_contest = row in rivals and len(means) > 1 and len(column.utterances) == 1
    return Cell(text, is_contest and text == format_number(best(means)))


def _notes(columns: list[Column], headers: list[str], names: list[str]) -> list[str]:
    named = list(zip(headers, columns, strict=True))
    scored = defaultdict(list)
    for header, each in named:
        if each.name not in RATES:
            scored[each.first.scorer].append(header)
    unlike = [header for header, each in named if len(each.utterances) > 1]
    failed = [
        f"{names[row]}, {metric.failures} in {header}"
        for header, each in named
        for row, metric in each.metrics.items()
        if metric.failures
    ]
    by = "; ".join(
        f"{' and '.join(its)} by {without_folders(each.name)} ({each.version})" for each, its in scored.items()
    )
    notes = {
        f"The best score of each column is bold. {by}.": scored,
        f"† is {STATED}.": any(metric.scorer.name == STATED for each in columns for metric in each.metrics.values()),
        f"No score is bold where the systems did not have the same utterances: {'; '.join(unlike)}.": unlike,
        f"Failures: {'; '.join(failed)}.": failed,
    }
    return [note for note, applies in notes.items() if applies]


def _latex(text: str) -> str:
    return " ".join(text.split()).translate(_LATEX).replace(r"S\_max", r"$S_{\max}$")
