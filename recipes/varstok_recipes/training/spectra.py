"""Spectrograms for the losses and the discriminators, always in float32."""

import math
from functools import cache

import torch
from torch import Tensor

MEL_BINS = 100
MEL_FFT_SIZE = 1024


def magnitudes(waveforms: Tensor, fft_size: int) -> Tensor:
    """(batch, samples) → (batch, bins, time), with a hop of a quarter of the FFT."""
    window = torch.hann_window(fft_size, device=waveforms.device)
    return torch.stft(waveforms.float(), fft_size, fft_size // 4, window=window, return_complex=True).abs()


def mel_spectrogram(waveforms: Tensor, sample_rate: int) -> Tensor:
    """(batch, samples) → (batch, MEL_BINS, time) magnitudes."""
    with torch.autocast(waveforms.device.type, enabled=False):
        return mel_filters(sample_rate, MEL_FFT_SIZE, MEL_BINS, waveforms.device) @ magnitudes(waveforms, MEL_FFT_SIZE)


@cache
def mel_filters(sample_rate: int, fft_size: int, bands: int, device: torch.device) -> Tensor:
    """(bands, bins) triangles of height 1, evenly spaced on the HTK mel scale."""
    corners = 700 * torch.linspace(0, math.log1p(sample_rate / 2 / 700), bands + 2, device=device).expm1()
    hertz = torch.linspace(0, sample_rate / 2, fft_size // 2 + 1, device=device)
    low, centre, high = corners[:-2, None], corners[1:-1, None], corners[2:, None]
    return torch.minimum((hertz - low) / (centre - low), (high - hertz) / (high - centre)).clamp(min=0)
