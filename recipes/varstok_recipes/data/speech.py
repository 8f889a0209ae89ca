"""The audio of an utterance, if it can be trained on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import torch
from torch import Tensor

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.data.cache import Record, cached_records, without_text

SHORTEST_SECONDS = 0.3
LONGEST_SECONDS = 60.0


def read_speech(utterance: Utterance, sample_rate: int) -> Tensor:
    return resample(*_read(utterance), sample_rate)


def usable_clips(data: Path, utterances: Sequence[Utterance]) -> Corpus:
    """Decode every clip once, and give those that can be trained on their true lengths."""

    def measure(utterance: Utterance) -> Record:
        waveform, rate = _read(utterance)
        return {"seconds": torch.tensor([len(waveform) / rate])}

    lengths = cached_records(data / "lengths", "lengths 1", without_text(utterances), measure)
    kept = (each for each in utterances if each.id in lengths.records)
    return Corpus([replace(each, seconds=float(lengths.records[each.id]["seconds"])) for each in kept], lengths.skipped)


def _read(utterance: Utterance) -> tuple[Tensor, int]:
    waveform, rate = read_audio(utterance.audio, first_seconds=LONGEST_SECONDS + 1)
    if len(waveform) < SHORTEST_SECONDS * rate:
        raise VarstokError(f"it is shorter than {SHORTEST_SECONDS} s")
    if len(waveform) > LONGEST_SECONDS * rate:
        raise VarstokError(f"it is longer than {LONGEST_SECONDS:.0f} s; cut it into sentences")
    if waveform.std() < 1e-5:
        raise VarstokError("it is silent")
    return waveform, rate
