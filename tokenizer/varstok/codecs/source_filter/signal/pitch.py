"""Pitch by windowed autocorrelation and a best path through its peaks (Boersma, 1993)."""

import numpy as np
import soxr
import torch
from torch import Tensor

from varstok.codecs.source_filter.signal.layout import HOP, REFERENCE_PITCH, SAMPLE_RATE, frames_around_centres

LOWEST, HIGHEST = 60.0, 600.0
RUMBLE = 50.0
DECIMATION = 4
RATE = SAMPLE_RATE // DECIMATION
WINDOW, SHORT_WINDOW = 264, 140
FFT_SIZE = 512
LAG_OVERSAMPLING = 2
LAG_RATE = RATE * LAG_OVERSAMPLING
FIRST_LAG, LAST_LAG = int(LAG_RATE / HIGHEST), int(LAG_RATE / LOWEST)
CANDIDATES = 6

# The costs of that paper's path, and two of our own, all at tuned values.
VOICING_THRESHOLD = 0.4
SILENCE_LEVEL = 0.03
HIGH_PITCH_BONUS = 0.03
SHORT_WINDOW_COST = 0.07
OCTAVE_JUMP_COST = 0.45
VOICING_CHANGE_COST = 0.14
FAR_FROM_MEDIAN_COST = 0.5


def track_pitch(waveform: Tensor) -> tuple[Tensor, Tensor]:
    """(samples,) → pitch in octaves from the reference, bridged across gaps, and whether each frame is voiced."""
    count = -(-len(waveform) // HOP)
    padded = np.pad(waveform.numpy(), (0, count * HOP - len(waveform)))
    signal = torch.from_numpy(soxr.resample(padded, SAMPLE_RATE, RATE))
    frames = frames_around_centres(signal, WINDOW, HOP // DECIMATION)
    frames = frames - frames.mean(dim=1, keepdim=True)
    octaves, strength, level = _candidates(frames)
    quietness = (1 - level / (SILENCE_LEVEL * level.quantile(0.95) + 1e-9)).clamp(min=0)
    unvoiced_strength = VOICING_THRESHOLD + 2 * quietness

    best = strength.argmax(dim=1, keepdim=True)
    confident = strength.gather(1, best)[:, 0] > unvoiced_strength + 0.3
    if confident.any():
        median = octaves.gather(1, best)[confident].median()
        strength = strength - FAR_FROM_MEDIAN_COST * ((octaves - median).abs() - 0.6).clamp(min=0)

    path = _best_path(octaves.numpy(), torch.cat([strength, unvoiced_strength[:, None]], dim=1).numpy())
    voiced = path < CANDIDATES
    if not voiced.any():
        return torch.zeros(count), torch.from_numpy(voiced)
    times = np.flatnonzero(voiced)
    bridged = np.interp(np.arange(count), times, octaves.numpy()[times, path[times]])
    return torch.from_numpy(bridged).float(), torch.from_numpy(voiced)


def _candidates(frames: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(time, WINDOW) → the best peaks' octaves and strengths, (time, CANDIDATES) each, and the (time,) level."""
    # The long window resolves low voices, and the short one follows quick glides.
    correlation, _ = _autocorrelation(frames)
    trim = (WINDOW - SHORT_WINDOW) // 2
    resolved = int(SHORT_WINDOW * LAG_OVERSAMPLING / 2.4) - FIRST_LAG
    short, level = _autocorrelation(frames[:, trim:-trim])
    correlation[:, :resolved] = torch.maximum(correlation[:, :resolved], short[:, :resolved] - SHORT_WINDOW_COST)
    before, at, after = correlation[:, :-2], correlation[:, 1:-1], correlation[:, 2:]
    offset = (0.5 * (after - before) / (2 * at - before - after).clamp(min=1e-9)).clamp(-0.5, 0.5)
    height = at + 0.25 * (after - before) * offset
    height = torch.where(height > 1, 1 / height, height)
    octaves = torch.log2(LAG_RATE / (torch.arange(FIRST_LAG, LAST_LAG + 1) + offset) / REFERENCE_PITCH)
    strength = torch.where((at > before) & (at >= after), height + HIGH_PITCH_BONUS * octaves, -9.0)
    strength, index = strength.topk(CANDIDATES, dim=1)
    return octaves.gather(1, index), strength, level


def _autocorrelation(frames: Tensor) -> tuple[Tensor, Tensor]:
    """Normalised and corrected for the window, at the lags of pitch and one more on each side; and the level."""
    window = torch.hann_window(frames.shape[1], periodic=False)
    spectra = torch.fft.rfft(torch.cat([window[None], frames * window]), FFT_SIZE)
    power = spectra.real.square() + spectra.imag.square()
    power[1:] *= ((torch.fft.rfftfreq(FFT_SIZE, 1 / RATE) - RUMBLE) / RUMBLE).clamp(0, 1)
    power[1:] = _without_hum(power[1:])
    lags = torch.fft.irfft(power, FFT_SIZE * LAG_OVERSAMPLING)
    correlation = lags[:, FIRST_LAG - 1 : LAST_LAG + 2] / (lags[:, :1] + 1e-12)
    return correlation[1:] / correlation[0].clamp(min=1e-3), lags[1:, 0].clamp(min=0).sqrt()


def _without_hum(power: Tensor) -> Tensor:
    """Take out the spectrum of the pauses, where there are any: hum would pass for a voice."""
    energy = power.sum(dim=1)
    pauses = (energy <= energy.quantile(0.15)) & (energy < energy.quantile(0.95) / 30)
    return (power - 4 * power[pauses].mean(dim=0)).clamp(min=power / 50) if pauses.any() else power


def _best_path(octaves: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """Viterbi over the candidates and a last, unvoiced state."""
    count, states = strength.shape
    gain = np.full((count - 1, states, states), -VOICING_CHANGE_COST)
    gain[:, -1, -1] = 0
    gain[:, :-1, :-1] = -OCTAVE_JUMP_COST * np.abs(octaves[1:, :, None] - octaves[:-1, None, :])
    gain += strength[1:, :, None]
    score = strength[0]
    for step in gain:
        step += score
        score = step.max(axis=1)
    path = [int(score.argmax())]
    for origins in gain.argmax(axis=2)[::-1].tolist():
        path.append(origins[path[-1]])
    return np.array(path[::-1])
