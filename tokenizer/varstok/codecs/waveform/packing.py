"""Clips of any lengths, laid end to end with gaps, so that the encoder's layers meet only a few shapes.

cuDNN plans anew for every shape. Convolutions therefore take windows of the packed signal, in whose gaps each clip's
reflections are written, and the LSTM takes blocks of steps. Every clip gets what it would get alone, up to rounding.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

# Neither the convolutions before the LSTM nor the one after it reach farther than this.
REACH_FRAMES = 3
GAP_FRAMES = 2 * REACH_FRAMES
DEVICE_WINDOW_FRAMES = (1024, 8192)
"""The larger keeps a GPU busy, in about 2 GB at the paper's size. The smaller takes what is left."""
LSTM_STEPS, CPU_LSTM_STEPS = 128, 32
LSTM_ROW_FACTOR = 4
"""Off the CPU, the rows of a block are a power of this."""


@dataclass(frozen=True)
class Spans:
    """Where each clip lies in a packed signal, in that signal's steps."""

    starts: np.ndarray
    lengths: np.ndarray

    @classmethod
    def in_frames(cls, lengths: np.ndarray) -> "Spans":
        return cls((lengths + GAP_FRAMES).cumsum() - lengths, lengths)

    def strided(self, stride: int) -> "Spans":
        return Spans(self.starts // stride, -(-self.lengths // stride))

    def reflect(self, signal: Tensor, left: int, right: int) -> None:
        """Write each clip's reflections beside it, as far as the (1, time, channels) window holds them."""
        before, after = np.arange(1, left + 1), np.arange(1, right + 1)
        firsts, lasts = self.starts[:, None], (self.starts + self.lengths - 1)[:, None]
        pairs = np.block([[[firsts - before, lasts + after]], [[firsts + before, lasts - after]]]).reshape(2, -1)
        targets, sources = _sent(pairs[:, ((pairs >= 0) & (pairs < signal.shape[1])).all(axis=0)], signal.device)
        signal[0, targets] = signal[0, sources]


def in_packed_windows(
    layers: Callable[[Tensor, Spans], Tensor], signal: Tensor, spans: Spans, hop: int, sizes: Sequence[int]
) -> Tensor:
    """Map a packed (frames · hop, channels) signal to (frames, width), in windows of the `sizes`, which rise."""
    frames, start = len(signal) // hop, 0
    result = signal.new_empty(0)
    while start < frames:
        size = max((each for each in sizes if each <= 2 * (frames - start)), default=sizes[0])
        first = max(0, start - REACH_FRAMES)
        window = signal[None, first * hop : (first + size) * hop]
        window = functional.pad(window, (0, 0, 0, size * hop - window.shape[1]))
        part = layers(window, Spans(spans.starts - first * hop, spans.lengths))[0]
        if not start:
            result = part.new_empty(frames, part.shape[1])
        stop = min(frames, first + size - REACH_FRAMES)
        result[start:stop] = part[start - first : stop - first]
        start = stop
    return result


def packed_lstm(lstm: nn.LSTM, signal: Tensor, spans: Spans) -> Tensor:
    """(frames, width) → (frames, width). Each clip starts from an empty state."""
    if not lstm.bidirectional:
        return _one_way(lstm, signal, spans, 1)
    for layer in range(lstm.num_layers):
        ways = [_one_way(_part(lstm, layer, way), signal, spans, way) for way in (1, -1)]
        signal = torch.cat(ways, dim=1)
    return signal


def _one_way(lstm: nn.LSTM, signal: Tensor, spans: Spans, way: int) -> Tensor:
    """The longest clips are the first rows, and a row leaves once its clip is over. Padding uses the first gap."""
    steps, order = CPU_LSTM_STEPS if signal.is_cpu else LSTM_STEPS, np.argsort(-spans.lengths, kind="stable")
    origins = spans.starts if way > 0 else spans.starts + spans.lengths - 1
    table = np.zeros((2, padded_rows(len(order), signal.device), 1), np.int64)
    table[:, : len(order), 0] = origins[order], spans.lengths[order]
    firsts, lengths = _sent(table, signal.device)
    result, state = signal.new_zeros(len(signal), lstm.hidden_size), None
    for start in range(0, spans.lengths.max(), steps):
        rows = padded_rows(int((spans.lengths > start).sum()), signal.device)
        times = torch.arange(start, start + steps, device=signal.device)
        places = (firsts[:rows] + way * times) * (times < lengths[:rows])
        memory, state = lstm(signal[places], state and tuple(each[:, :rows].contiguous() for each in state))
        result[places] = memory
    return result


def padded_rows(rows: int, device: torch.device) -> int:
    size = rows if device.type == "cpu" else 1
    while size < rows:
        size *= LSTM_ROW_FACTOR
    return size


def _part(lstm: nn.LSTM, layer: int, way: int) -> nn.LSTM:
    """A copy of one direction of one layer."""
    suffix = f"_l{layer}" + "_reverse" * (way < 0)
    weights = {f"{name}_l0": getattr(lstm, name + suffix) for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")}
    first = weights["weight_ih_l0"]
    part = nn.LSTM(first.shape[1], lstm.hidden_size, batch_first=True, device="meta", dtype=first.dtype)
    part.to_empty(device=first.device).load_state_dict(weights)
    return part.eval()


def _sent(indices: np.ndarray, device: torch.device) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(indices, np.int64)).to(device, non_blocking=device.type == "cuda")
