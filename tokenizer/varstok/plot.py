"""Token boundaries over a waveform and its spectrogram, as in the paper's figures."""

from collections.abc import Mapping

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from varstok.audio.reading import as_mono, check_rate
from varstok.errors import VarstokError
from varstok.tokens import Tokens

MAX_SECONDS = 30
MAX_ROWS = 12
MAX_LABELLED_FRAMES = 320
INCHES_PER_FRAME = 0.09
TOP_HERTZ = 8000
RANGE_DB = 70


def plot_tokens(
    waveform: Tensor | np.ndarray,
    sample_rate: int,
    rows: Mapping[str, Tokens],
    start: float = 0.0,
    seconds: float = 3.0,
) -> Figure:
    """One titled row for each set of the clip's tokens, from `start` for `seconds`. IDs are written where they fit."""
    waveform, sample_rate = as_mono(waveform), check_rate(sample_rate)
    length = len(waveform) / sample_rate
    check_view(len(rows), start, seconds, length)
    stop = min(start + seconds, length)
    excerpt = waveform[int(start * sample_rate) : int(stop * sample_rate) + 1]
    times = start + np.arange(len(excerpt)) / sample_rate
    spectrogram = _spectrogram(excerpt, sample_rate)

    frames = (stop - start) * max(tokens.sample_rate / tokens.hop for tokens in rows.values())
    labelled = frames <= MAX_LABELLED_FRAMES
    width = max(10, 1 + INCHES_PER_FRAME * min(frames, MAX_LABELLED_FRAMES))
    figure = Figure(figsize=(width, 0.4 + 3.2 * len(rows)), layout="constrained")
    panels = figure.subplots(2 * len(rows), sharex=True, height_ratios=[1, 1.6] * len(rows)).reshape(-1, 2)
    for (label, tokens), (above, below) in zip(rows.items(), panels, strict=True):
        above.plot(times, excerpt.numpy(), linewidth=0.5)
        above.set(ylabel="Amplitude", xlim=(start, stop))
        extent = (start, stop, 0, sample_rate / 2000)
        below.imshow(spectrogram, origin="lower", aspect="auto", extent=extent, cmap="gray_r", clim=(-RANGE_DB, 0))
        below.set(ylabel="kHz", ylim=(0, min(TOP_HERTZ, sample_rate / 2) / 1000))
        ids, edges = _visible(tokens, start, stop)
        for panel in (above, below):
            panel.vlines(edges, 0, 1, transform=panel.get_xaxis_transform(), color="red", linewidth=0.6, alpha=0.7)
        if labelled:
            _write_ids(above, ids, edges)
        title = f"{label}: {tokens.rate:.1f} tokens/s, {tokens.bitrate:.0f} bit/s"
        above.set_title(title, loc="left", y=1, pad=32 if labelled else 6, parse_math=False)
    panels[-1, 1].set_xlabel(f"Time (s), of {length:.2f} s in all")
    return figure


def check_view(rows: int, start: float, seconds: float, length: float) -> None:
    if not 1 <= rows <= MAX_ROWS:
        raise VarstokError(f"the figure would have {rows} rows; ask for 1 to {MAX_ROWS}")
    if not 0 < seconds <= MAX_SECONDS:
        raise VarstokError(f"cannot show {seconds:g} s; ask for more than 0 and at most {MAX_SECONDS} s")
    if not 0 <= start < length:
        raise VarstokError(f"the audio has no second {start:g}; start between 0 and {length:.2f}")


def _visible(tokens: Tokens, start: float, stop: float) -> tuple[list[int], list[float]]:
    """The IDs between two times, and their edges, which are one more."""
    edges = tokens.boundaries
    first, last = int((edges[1:] <= start).sum()), int((edges[:-1] < stop).sum())
    return tokens.ids[first:last].tolist(), edges[first : last + 1].clamp(start, stop).tolist()


def _write_ids(panel: Axes, ids: list[int], edges: list[float]) -> None:
    transform = panel.get_xaxis_transform()
    for token, left, right in zip(ids, edges, edges[1:], strict=False):
        text = panel.text((left + right) / 2, 1.03, str(token), transform=transform, rotation=90, size=6, ha="center")
        text.set_in_layout(False)


def _spectrogram(waveform: Tensor, sample_rate: int) -> np.ndarray:
    """(frequency, time) decibels below the loudest bin."""
    window = torch.hann_window(round(0.016 * sample_rate))
    size = len(window)
    spectrum = torch.stft(waveform, 2 * size, size // 8, size, window, pad_mode="constant", return_complex=True)
    decibels = 20 * spectrum.abs().clamp(min=1e-9).log10()
    return (decibels - decibels.max().clamp(min=-60)).numpy()
