"""The features of a copy of the corpus with noise, reverberation, clipping and narrow bands."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from scipy import signal

from varstok.audio.reading import resample
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level, speech_level
from varstok.codecs.source_filter.signal.bandwidth import known_points
from varstok.codecs.source_filter.signal.layout import HOP, SAMPLE_RATE
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, cached_records, fingerprint, without_text
from varstok_recipes.data.seeds import random_for
from varstok_recipes.data.speech import read_speech
from varstok_recipes.source_filter.enhancer.surroundings import Surroundings

FRAMES = 300
# How often each degradation is drawn. The shares are tuned.
ROOM_SHARE, NOISE_SHARE, BABBLE_SHARE, CLIPPED_SHARE = 0.6, 0.45, 0.12, 0.04
NOISE_DECIBELS = (4, 24)
BABBLERS = 4
TELEPHONE_SHARE = 0.08
RATES = {24_000: 0.56, 16_000: 0.38, 11_025: 0.02, 8_000: 0.04}


def degraded_features(caches: Caches, utterances: Sequence[Utterance], surroundings: Surroundings) -> Cached:
    """Each record holds the `features` of a stretch from frame `start`, and its `known` points.

    Adding `shift` brings the clean clip's spectrum to the level at which that stretch alone would be analysed.
    """
    method, clips = fingerprint("degraded 2", surroundings.names), without_text(utterances)
    return cached_records(caches, "degraded", method, clips, partial(_degrade, clips, surroundings))


def _degrade(utterances: Sequence[Utterance], surroundings: Surroundings, utterance: Utterance) -> Record:
    random = random_for(utterance.id)
    whole = read_speech(utterance, SAMPLE_RATE)
    start = int(random.integers(max(1, len(whole) // HOP - FRAMES)))
    clean = whole[start * HOP :][: FRAMES * HOP]
    shift = np.log(speech_level(whole) / speech_level(clean))
    if shift > 1:
        raise VarstokError("the stretch drawn from it is a pause")
    if random.random() < BABBLE_SHARE:
        others = (read_speech(utterances[each], SAMPLE_RATE) for each in random.choice(len(utterances), BABBLERS))
        noise = sum(np.resize(np.roll(each / each.std(), random.integers(len(each))), len(clean)) for each in others)
    else:
        noise = surroundings.noise(len(clean), random)
    sound = _recorded(clean.numpy(), np.asarray(noise), surroundings, random)
    features = analyse_at_speech_level(_transmitted(sound, random))[: len(clean) // HOP]
    facts = {"known": known_points(features), "start": start, "shift": shift}
    return {"features": features.half(), **{name: torch.tensor(value) for name, value in facts.items()}}


def _recorded(
    speech: np.ndarray, noise: np.ndarray, surroundings: Surroundings, random: np.random.Generator
) -> np.ndarray:
    echoes = random.random() < ROOM_SHARE
    if echoes:
        speech = signal.fftconvolve(speech, surroundings.room(random))[: len(speech)]
    if random.random() < (NOISE_SHARE if echoes else 0.85):
        speech = speech + noise * speech.std() / (noise.std() + 1e-9) * 10 ** (-random.uniform(*NOISE_DECIBELS) / 20)
    if random.random() < CLIPPED_SHARE:
        speech = speech.clip(*np.abs(speech).max() * random.uniform(0.15, 0.6) * np.array([-1, 1]))
    return speech


def _transmitted(sound: np.ndarray, random: np.random.Generator) -> torch.Tensor:
    rate = int(random.choice(list(RATES), p=list(RATES.values())))
    if random.random() < TELEPHONE_SHARE:
        band = [random.uniform(200, 350), random.uniform(3200, 3700)]
        sections = signal.butter(random.integers(2, 9), band, "band", fs=SAMPLE_RATE, output="sos")
        sound, rate = signal.sosfilt(sections, sound), 8_000
    return resample(resample(torch.from_numpy(sound).float(), SAMPLE_RATE, rate), rate, SAMPLE_RATE)
