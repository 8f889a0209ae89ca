"""A corpus as token IDs, for models that learn their own alignment."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import partial
from itertools import islice

import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, cached_streams, fingerprint
from varstok_recipes.data.speech import read_speech

BATCH_CLIPS = 16


def corpus_tokens(
    caches: Caches, utterances: Sequence[Utterance], codec: Codec, devices: Sequence[torch.device]
) -> Cached:
    """Each record holds `ids`. All of `devices` work at once."""
    streams = [partial(_encode, deepcopy(codec).eval().to(device)) for device in devices]
    return cached_streams(caches, "tokens", tokenizing_method("plain 1", codec), utterances, streams)


def _encode(codec: Codec, utterances: Iterator[Utterance]) -> Iterator[Record | VarstokError]:
    while batch := list(islice(utterances, BATCH_CLIPS)):
        read = [_read(utterance, codec.sample_rate) for utterance in batch]
        waveforms = [each.to(codec.quantizer.codebook.device) for each in read if isinstance(each, Tensor)]
        frames = iter(codec.embed_batch(waveforms) if waveforms else [])
        yield from (_record(codec, next(frames)[0]) if isinstance(each, Tensor) else each for each in read)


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
