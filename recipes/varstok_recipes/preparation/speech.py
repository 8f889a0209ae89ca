"""The audio of an utterance, if it can be trained on."""

from collections.abc import Sequence
from functools import partial
from typing import cast

import numpy as np
import soundfile
import torch
from torch import Tensor

from varstok.audio.reading import check_rate, read_audio, resample
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records, having
from varstok_recipes.preparation.index import FOLDER, Index, without_text
from varstok_recipes.preparation.tables import Content, find_table, fingerprint, stored_table

SHORTEST_SECONDS = 0.3
LONGEST_SECONDS = 60.0
FULL_SCALE = 32768
"""What the samples of `decoded_speech` are divided by."""
STATED_LENGTHS = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM")
"""How the files begin whose headers give an exact length. That of an MP3, for one, is a guess."""


def read_speech(utterance: Utterance, sample_rate: int) -> Tensor:
    """Raises VarstokError for a clip that is damaged, silent, or too short or long."""
    return resample(*_read(utterance), sample_rate)


def clip_lengths(caches: Caches, utterances: Sequence[Utterance]) -> Cached:
    """The true `seconds` of each clip whose length can be trained on.

    Most are not decoded, so whatever reads them later must skip those that prove silent or damaged.
    """
    return cached_records(caches, "lengths", "lengths 2", without_text(utterances), _length)


def usable_clips(caches: Caches, corpus: Index) -> Index:
    """The index of the clips in `clip_lengths`, with those lengths."""
    folder, key = caches.folder / FOLDER, fingerprint(corpus.table.path and corpus.table.path.name)
    if (table := find_table(folder, "usable", key)) is not None:
        return Index.of(table)
    lengths = clip_lengths(caches, corpus)

    def make() -> Content:
        kept = cast(Index, having(corpus, lengths))
        seconds = np.fromiter((float(lengths.records[each.id]["seconds"]) for each in kept), float)
        columns = corpus.table.columns.take(kept.rows).drop_columns("seconds").append_column("seconds", [seconds])
        return columns.to_batches(), {"skipped": corpus.skipped + lengths.skipped}

    return Index.of(stored_table(folder, "usable", key, make))


def decoded_speech(caches: Caches, utterances: Sequence[Utterance], sample_rate: int) -> Cached:
    """Each record holds `waveform`, (samples,) in int16. A clip that would overflow that is scaled down."""
    decode = partial(_decode, sample_rate)
    return cached_records(caches, f"speech-{sample_rate}", "decoded 1", without_text(utterances), decode)


def _decode(sample_rate: int, utterance: Utterance) -> Record:
    waveform = read_speech(utterance, sample_rate)
    samples = (waveform * min(FULL_SCALE, (FULL_SCALE - 1) / float(waveform.abs().max()))).round_().short()
    if samples.min() == samples.max():
        raise VarstokError("it is silent")
    return {"waveform": samples}


def _length(utterance: Utterance) -> Record:
    seconds = _stated_seconds(utterance)
    if seconds is None or not SHORTEST_SECONDS <= seconds <= LONGEST_SECONDS:  # decoding gives the reason
        waveform, rate = _read(utterance)
        seconds = len(waveform) / rate
    return {"seconds": torch.tensor([seconds])}


def _stated_seconds(utterance: Utterance) -> float | None:
    try:
        with utterance.audio.open("rb", buffering=0) as file:
            if file.read(4) not in STATED_LENGTHS:
                return None
            file.seek(0)
            with soundfile.SoundFile(file.fileno(), closefd=False) as sound:
                return sound.frames / check_rate(sound.samplerate, utterance.audio)
    except (OSError, soundfile.SoundFileError):
        return None


def _read(utterance: Utterance) -> tuple[Tensor, int]:
    waveform, rate = read_audio(utterance.audio, first_seconds=LONGEST_SECONDS + 1)
    if len(waveform) < SHORTEST_SECONDS * rate:
        raise VarstokError(f"it is shorter than {SHORTEST_SECONDS} s")
    if len(waveform) > LONGEST_SECONDS * rate:
        raise VarstokError(f"it is longer than {LONGEST_SECONDS:.0f} s; cut it into sentences")
    if waveform.std() < 1e-5:
        raise VarstokError("it is silent")
    return waveform, rate
