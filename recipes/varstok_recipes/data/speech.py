"""The audio of an utterance, if it can be trained on."""

from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Record, cached_records

SHORTEST_SECONDS = 0.3
LONGEST_SECONDS = 60.0


def read_speech(utterance: Utterance, sample_rate: int) -> Tensor:
    return resample(*_read(utterance), sample_rate)


def corpus_seconds(data: Path, utterances: Sequence[Utterance]) -> Cached:
    """Decode every clip once. Each usable one's record holds `seconds`."""

    def measure(utterance: Utterance) -> Record:
        waveform, rate = _read(utterance)
        return {"seconds": torch.tensor([len(waveform) / rate])}

    return cached_records(data / "lengths", "lengths 1", utterances, measure)


def _read(utterance: Utterance) -> tuple[Tensor, int]:
    waveform, rate = read_audio(utterance.audio, first_seconds=LONGEST_SECONDS + 1)
    if len(waveform) < SHORTEST_SECONDS * rate:
        raise VarstokError(f"it is shorter than {SHORTEST_SECONDS} s")
    if len(waveform) > LONGEST_SECONDS * rate:
        raise VarstokError(f"it is longer than {LONGEST_SECONDS:.0f} s; cut it into sentences")
    if waveform.std() < 1e-5:
        raise VarstokError("it is silent")
    return waveform, rate
