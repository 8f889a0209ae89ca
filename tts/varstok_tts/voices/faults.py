"""What is wrong with a recording of speech, as far as it can be measured without a clean copy."""

import numpy as np
import torch
from torch import Tensor

_BAND_EDGES = (120, 250, 500, 750, 1000, 1500, 2000, 3000, 4000, 6000, 8000)

# Clean recordings from home microphones stay on the good side of each.
_LEAST_SECONDS = 1.5
_LEAST_OVER_NOISE_DB = 19.0
_LEAST_DECAY_DB = 15.0
_MOST_CLIPPED = 0.015


def find_faults(speech: Tensor, sample_rate: int, recorded: np.ndarray, seconds: float) -> list[str]:
    """Each fault with its remedy, worded to follow the recording's name.

    `recorded` are the samples before any resampling, which would round a clipped wave's corners. `seconds` is how
    much speech the whole recording holds.
    """
    faults = []
    if seconds < _LEAST_SECONDS:
        faults.append(f"has only {seconds:.1f} s of speech, which is little to take a voice from; give 3 s or more")
    else:
        powers = _band_powers(speech, sample_rate)
        over_noise = _speech_over_noise(powers)
        # An echo fills the pauses as a weak noise does.
        if _fastest_decay(powers) < _LEAST_DECAY_DB and over_noise > _LEAST_OVER_NOISE_DB - 4:
            faults.append("has a strong echo, which blurs the voice; record closer to the microphone")
        elif over_noise < _LEAST_OVER_NOISE_DB:
            faults.append("has much noise, music or echo behind the speech; record in a quieter place")
    if _clipped_share(recorded) > _MOST_CLIPPED:
        faults.append("is clipped, which distorts the voice; record at a lower level")
    return faults


def _band_powers(waveform: Tensor, sample_rate: int) -> np.ndarray:
    """(bands, frames), 10 ms apart. Rumble is left out."""
    size = sample_rate * 32 // 1000
    spectrum = torch.stft(
        waveform, size, sample_rate // 100, window=torch.hann_window(size), center=False, return_complex=True
    )
    edges = [round(hertz * size / sample_rate) for hertz in _BAND_EDGES]
    return np.stack([band.sum(0) for band in np.split(spectrum.abs().square().numpy(), edges)[1:-1]]) + 1e-12


def _speech_over_noise(powers: np.ndarray) -> float:
    """The signal-to-noise ratio in dB. A band's noise is what its quietest moments hold, so no pause is needed."""
    noise = 2 * np.percentile(powers, 5, axis=1).sum()  # a steady noise's mean is about twice that
    return float(10 * np.log10(max(powers.sum(0).mean() / noise - 1, 0.1)))


def _fastest_decay(powers: np.ndarray) -> float:
    """How many dB the sound can fall in 0.1 s. A room's echo sets a limit to it."""
    levels = 10 * np.log10(powers[1:8])
    return float(np.percentile(levels[:, :-10] - levels[:, 10:], 97, axis=1).mean())


def _clipped_share(samples: np.ndarray) -> float:
    """The share of the samples that lie at the highest or lowest value."""
    low, high = np.percentile(samples, [0.05, 99.95])
    near = 0.01 * (high - low)
    return float(np.mean((samples >= high - near) | (samples <= low + near)))
