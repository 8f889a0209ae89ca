"""Noises and rooms: recorded ones where a folder of them is given, and made-up ones in any case."""

from pathlib import Path

import numpy as np
import soxr
from scipy import fft

from varstok.audio.finding import find_audio
from varstok.audio.reading import read_audio, resample
from varstok.codecs.source_filter.signal.layout import SAMPLE_RATE
from varstok_recipes.preparation.selection import log_uniform

# Impulse responses of rooms that are simulated from their walls. Each starts with its direct sound.

SMALLEST_ROOM, LARGEST_ROOM = (1.3, 2.0, 2.2), (7.0, 12.0, 3.5)
"""In metres: from a bathroom or a corridor to a classroom."""
DISTANCES = (0.1, 3.0)
"""In metres, from the mouth to the microphone."""
ABSORPTION = (0.06, 0.5)
OCTAVES = (125, 250, 500, 1_000, 2_000, 4_000, 8_000)
WALL_MARGIN = 0.15
REFLECTIONS = 30
"""The time grows with the cube of this. It cuts off a live room's late tail, which the statistical rooms supply."""
LEAD_SAMPLES = 20


def shoebox_room(random: np.random.Generator) -> np.ndarray:
    """A rectangular room by the image-source method (Allen and Berkley, 1979), whose early echoes colour a voice."""
    import pyroomacoustics  # no other stage needs it

    size = log_uniform(random, SMALLEST_ROOM, LARGEST_ROOM)
    mouth = random.uniform(WALL_MARGIN, size - WALL_MARGIN)
    direction = random.normal(size=3) * (1, 1, 0.4)
    microphone = mouth + log_uniform(random, *DISTANCES) * direction / np.linalg.norm(direction)
    microphone = microphone.clip(WALL_MARGIN / 2, size - WALL_MARGIN / 2)
    absorbed = log_uniform(random, *ABSORPTION) * np.exp(random.normal(0.08, 0.2, len(OCTAVES)).cumsum() - 0.3)
    walls = pyroomacoustics.Material({"coeffs": list(absorbed.clip(max=0.9)), "center_freqs": list(OCTAVES)})
    room = pyroomacoustics.ShoeBox(size, SAMPLE_RATE, materials=walls, max_order=REFLECTIONS)
    room.add_source(mouth).add_microphone(microphone)
    pyroomacoustics.constants.set("num_threads", 1)  # clips are already shared among the cores
    room.compute_rir()
    flight = int(np.linalg.norm(microphone - mouth) / room.c * SAMPLE_RATE)
    return room.rir[0][0][flight + pyroomacoustics.constants.get("frac_delay_length") // 2 - LEAD_SAMPLES :]


# Drawing a noise or a room.

LONGEST_NOISE_SECONDS, LONGEST_ROOM_SECONDS = 60, 1
MOST_FILES = 200
RECORDED_NOISE_SHARE = 0.55
"""How often a noise is a recorded one, where there are any, and not a synthetic one."""
RECORDED_ROOM_SHARE, SHOEBOX_SHARE = 0.2, 0.7
"""Recorded rooms are few, and are soon learned by heart. Of the others, this share is simulated from its walls."""
DIRECT_SAMPLES = 40


class Surroundings:
    def __init__(self, folder: Path | None) -> None:
        """`folder` holds recordings in noise/, and impulse responses in rooms/."""
        noises, rooms = (find_audio(folder / part)[:MOST_FILES] if folder else [] for part in ("noise", "rooms"))
        self.names = [path.name for path in noises + rooms]
        self._noises = [_read(path, LONGEST_NOISE_SECONDS) for path in noises]
        self._rooms = [_read(path, LONGEST_ROOM_SECONDS) for path in rooms]

    def noise(self, samples: int, random: np.random.Generator) -> np.ndarray:
        if self._noises and random.random() < RECORDED_NOISE_SHARE:
            recording, speed = self._noises[random.integers(len(self._noises))], 2 ** random.uniform(-0.4, 0.4)
            stretch = recording.take(np.arange(2 * samples) + random.integers(len(recording)), mode="wrap")
            return equalized(soxr.resample(stretch, speed, 1, "LQ")[:samples], 0.4, random)
        make = [_hiss, _hiss, _hiss, _hum, _chords, _knocks][random.integers(6)]
        return make(np.arange(samples) / SAMPLE_RATE, random)

    def room(self, random: np.random.Generator) -> np.ndarray:
        """An impulse response that starts with the direct sound."""
        if self._rooms and random.random() < RECORDED_ROOM_SHARE:
            response = soxr.resample(self._rooms[random.integers(len(self._rooms))], 2 ** random.uniform(-0.3, 0.3), 1)
            response = response[max(0, np.abs(response).argmax() - DIRECT_SAMPLES // 2) :]
            response[DIRECT_SAMPLES:] *= 2 ** random.uniform(-1, 1)
            return response
        return shoebox_room(random) if random.random() < SHOEBOX_SHARE else _statistical_room(random)


def equalized(sound: np.ndarray, nepers: float, random: np.random.Generator) -> np.ndarray:
    """The sound through a random equalizer, whose gains have a deviation of `nepers`."""
    size = fft.next_fast_len(len(sound), real=True)
    gains = np.interp(np.log1p(fft.rfftfreq(size, 300 / SAMPLE_RATE)), np.linspace(0, 3.7, 8), random.normal(size=8))
    return fft.irfft(fft.rfft(sound, size) * np.exp(nepers * gains), size)[: len(sound)]


def _read(path: Path, seconds: float) -> np.ndarray:
    return resample(*read_audio(path, first_seconds=seconds), SAMPLE_RATE).numpy()


def _tilted(sound: np.ndarray, slope: float, corner: float) -> np.ndarray:
    size = fft.next_fast_len(len(sound), real=True)
    tilted = fft.irfft(fft.rfft(sound, size) / (1 + fft.rfftfreq(size, corner / SAMPLE_RATE)) ** slope, size)
    return tilted[: len(sound)] / tilted.std()


def _statistical_room(random: np.random.Generator) -> np.ndarray:
    time = np.arange(LONGEST_ROOM_SECONDS * SAMPLE_RATE) / SAMPLE_RATE
    dull, seconds = _tilted(random.normal(size=len(time)), 1.0, 1500), random.uniform(0.2, 1.1)
    bright = random.normal(size=len(time)) * random.uniform(0.2, 1)
    tail = dull * 1e-3 ** (time / seconds) + bright * 1e-3 ** (time / seconds / random.uniform(0.4, 1))
    tail *= time > random.uniform(0.002, 0.015)
    tail *= 10 ** (random.uniform(-10, 8) / 20) / np.linalg.norm(tail)
    tail[0] = 1
    return tail


def _hiss(time: np.ndarray, random: np.random.Generator) -> np.ndarray:
    swell = np.interp(time, np.linspace(0, time[-1], 8), random.normal(0, random.choice([0, 0, 0.4]), 8))
    tilted = _tilted(random.normal(size=len(time)), random.uniform(-0.1, 1.4), random.uniform(50, 500))
    return equalized(tilted, random.uniform(0, 0.8), random) * np.exp(swell)


def _hum(time: np.ndarray, random: np.random.Generator) -> np.ndarray:
    hertz = [*random.choice([50, 60, 100, 120]) * np.arange(1, 9), random.uniform(500, 11_000)]
    tones = random.random(len(hertz)) ** 3 @ np.sin(2 * np.pi * np.outer(hertz, time))
    return tones / tones.std() + random.uniform(0.1, 1) * _hiss(time, random)


def _chords(time: np.ndarray, random: np.random.Generator) -> np.ndarray:
    sound = np.zeros(len(time))
    for _ in range(3):
        beat, place = np.divmod(time, random.uniform(0.2, 1))
        phase = 2 * np.pi * place * 110 * 2 ** (random.integers(0, 36, int(beat[-1]) + 1)[beat.astype(int)] / 12)
        sound += np.sin(phase + random.uniform(0, 3) * np.sin(phase)) * np.exp(-random.uniform(0, 6) * place)
    return sound


def _knocks(time: np.ndarray, random: np.random.Generator) -> np.ndarray:
    since = time - random.uniform(0, time[-1], (random.integers(2, 15), 1))
    level = (np.exp(-np.abs(since) / random.uniform(0.005, 0.08)) * (since > 0)).sum(axis=0)
    return _hiss(time, random) * (level + 0.05)
