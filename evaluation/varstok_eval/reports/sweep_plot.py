"""Quality against token rate, with a panel for each metric of a sweep."""

import math
from collections import defaultdict

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from varstok_eval.reports.report import Report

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
