"""A corpus as token IDs, for models that learn their own alignment."""

from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from queue import SimpleQueue

import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Record, cached_in_batches, fingerprint
from varstok_recipes.data.speech import read_speech

BATCH_CLIPS = 16
# While one thread reads audio or clusters frames, another keeps the device busy.
THREADS_FOR_A_DEVICE = 2


def corpus_tokens(data: Path, utterances: Sequence[Utterance], codec: Codec, devices: Sequence[torch.device]) -> Cached:
    """Each record holds `ids`. All of `devices` work at once."""
    copies = [deepcopy(codec).eval().to(device) for device in devices]
    threads = torch.get_num_threads() if devices[0].type == "cpu" else THREADS_FOR_A_DEVICE * len(devices)
    idle: SimpleQueue[Codec] = SimpleQueue()
    for thread in range(max(threads, len(copies))):
        idle.put(copies[thread % len(copies)])

    def encode(batch: Sequence[Utterance]) -> list[Record | VarstokError]:
        read = [_read(utterance, codec.sample_rate) for utterance in batch]
        own = idle.get()
        try:
            waveforms = [each.to(own.quantizer.codebook.device) for each in read if isinstance(each, Tensor)]
            frames = iter(own.embed_batch(waveforms) if waveforms else [])
            return [_record(own, next(frames)[0]) if isinstance(each, Tensor) else each for each in read]
        finally:
            idle.put(own)

    method = tokenizing_method("plain 1", codec)
    return cached_in_batches(data / "tokens", method, utterances, encode, BATCH_CLIPS, threads)


def tokenizing_method(name: str, codec: Codec) -> str:
    return fingerprint(name, codec.identity, codec.config.clustering.model_dump())


def _read(utterance: Utterance, sample_rate: int) -> Tensor | VarstokError:
    try:
        return read_speech(utterance, sample_rate)
    except VarstokError as error:
        return error


def _record(codec: Codec, frames: Tensor) -> Record | VarstokError:
    if not frames.isfinite().all():
        return VarstokError("the encoder overflowed on this audio; scale its samples to between -1 and 1")
    quantized = codec.quantizer(frames[None])
    return {"ids": quantized.ids[0, : quantized.counts[0]].int().cpu()}
