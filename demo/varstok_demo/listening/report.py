"""Means with 95% intervals, and the ratings as a CSV."""

import math
import statistics
from pathlib import Path

from scipy.special import stdtrit

from varstok.files.atomic import write_text
from varstok.files.csv_table import csv_table
from varstok_demo.listening.store import Rating

CSV_HEADER = rb"\W*" + ",".join(Rating._fields).encode()


def mean_with_interval(scores: list[int]) -> str:
    """The mean and the half-width of its 95% interval by Student's t."""
    if len(scores) < 2:
        return f"{scores[0]:.3f}" if scores else "-"
    half_width = stdtrit(len(scores) - 1, 0.975) * statistics.stdev(scores) / math.sqrt(len(scores))
    return f"{statistics.fmean(scores):.3f} ± {half_width:.3f}"


def summary_table(ratings: list[Rating]) -> str:
    if not ratings:
        return "No ratings yet."
    rows = [["system", "listeners", "ratings", "MOS (95%)", "SMOS (95%)"]]
    for system in sorted({rating.system for rating in ratings}):
        own = [rating for rating in ratings if rating.system == system]
        mos = mean_with_interval([rating.mos for rating in own])
        smos = mean_with_interval([rating.smos for rating in own if rating.smos is not None])
        rows.append([system, str(len({rating.listener for rating in own})), str(len(own)), mos, smos])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def write_csv(path: Path, ratings: list[Rating]) -> None:
    write_text(path, csv_table([Rating._fields, *ratings]))
