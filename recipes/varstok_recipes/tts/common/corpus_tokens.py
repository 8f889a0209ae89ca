"""A corpus as token IDs, for models that learn their own alignment."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import partial

import torch
from torch import Tensor

from varstok.audio.reading_ahead import read_ahead
from varstok.batch_encoding import batches, one_ahead, quantize_clips
from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.file_encoding import seconds_of
from varstok.support.workers import FEW_ITEMS, usable_cores
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, Result, cached_records, cached_streams, fingerprint
from varstok_recipes.data.speech import read_speech


def corpus_tokens(
    caches: Caches, utterances: Sequence[Utterance], codec: Codec, devices: Sequence[torch.device]
) -> Cached:
    """Each record holds `ids`. All of `devices` work at once, unless the codec is quicker on the CPU's cores."""
    method, copies = tokenizing_method("plain 1", codec), working_copies(codec, devices)
    if not copies[0].batches_on_device:
        return cached_records(caches, "tokens", method, utterances, partial(_encode_one, copies[0]))
    workers = max(1, usable_cores() // len(copies)) if len(utterances) > FEW_ITEMS else 0
    streams = [partial(_encode_stream, copy, workers) for copy in copies]
    return cached_streams(caches, "tokens", method, utterances, streams)


def working_copies(codec: Codec, devices: Sequence[torch.device]) -> list[Codec]:
    """A copy of the codec on each device, or one on the CPU."""
    places = devices if codec.encodes_on_device else [torch.device("cpu")]
    return [deepcopy(codec).eval().to(device) for device in places]


def tokenizing_method(name: str, codec: Codec) -> str:
    return fingerprint(name, codec.identity, codec.config.clustering.model_dump())


def encode_clips(codec: Codec, waveforms: Sequence[Tensor]) -> list[Tensor | VarstokError]:
    """The IDs of waveforms that are on the codec's device."""
    frames = [each for each, _ in codec.embed_batch(waveforms)]
    return quantize_clips(codec.quantizer, frames, codec.quantizer.clustering)


def _encode_one(codec: Codec, utterance: Utterance) -> Record:
    (ids,) = encode_clips(codec, [read_speech(utterance, codec.sample_rate)])
    if isinstance(ids, VarstokError):
        raise ids
    return {"ids": ids.int()}


def _encode_stream(codec: Codec, workers: int, utterances: Iterator[Utterance]) -> Iterator[Result]:
    device = codec.quantizer.codebook.device
    clips = read_ahead(partial(read_speech, sample_rate=codec.sample_rate), utterances, workers)
    for batch in one_ahead(batches(clips, partial(seconds_of, codec.sample_rate), device)):
        encoded = iter(encode_clips(codec, [each.to(device) for each in batch if isinstance(each, Tensor)]))
        results = (next(encoded) if isinstance(each, Tensor) else each for each in batch)
        yield from ({"ids": each.int()} if isinstance(each, Tensor) else each for each in results)
