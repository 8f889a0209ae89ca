"""A corpus as token IDs, and the runs of one speaker's clips that augmented copies are made of."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice

import torch
from torch import Tensor

from varstok.audio.reading_ahead import read_ahead
from varstok.batches import batches, one_ahead, quantize_clips
from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.errors import VarstokError
from varstok.file_encoding import seconds_of
from varstok.workers import FEW_ITEMS, usable_cores
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import (
    Cached,
    Caches,
    Record,
    Result,
    cached_records,
    cached_streams,
    fingerprint,
)
from varstok_recipes.preparation.index import by_speaker
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.speech import read_speech
from varstok_recipes.waveform.filterbank import shorten_filterbank

# Whole clips, for models that learn their own alignment.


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
    copy = deepcopy(codec).eval()
    if isinstance(copy, WaveformCodec):
        shorten_filterbank(copy.encoder)
    return [deepcopy(copy).to(device) for device in places]


def tokenizing_method(name: str, codec: Codec) -> str:
    return fingerprint(name, codec.identity, codec.config.clustering.model_dump())


def encode_clips(codec: Codec, waveforms: Sequence[Tensor]) -> list[Tensor | VarstokError]:
    """The IDs of waveforms that are on the codec's device."""
    # A CPU gets a clip or two at a time, for which packing costs more than it saves.
    frames = [
        each for each, _ in (codec.embed_batch(waveforms) if codec.batches_on_device else map(codec.embed, waveforms))
    ]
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


# Runs of one speaker's clips, and the record that holds a clip's augmented copies.

SESSION_CLIPS = 8
PROMPT_PLACES = (0, 1, 5)
PROMPT_SECONDS = 3.2
LEAD_SECONDS = 0.08
"""Of the pause before a prompt's first word."""


def sessions(utterances: Sequence[Utterance]) -> Iterator[list[Utterance]]:
    """Runs of one speaker's neighbouring clips, which are given one tempo and prompt one another."""
    for _, group in groupby(by_speaker(utterances), key=lambda each: each.speaker):
        while session := list(islice(group, SESSION_CLIPS)):
            yield session


@dataclass(frozen=True)
class CopyPlan:
    """Which copies each clip gets. Held-out clips stay as they are, so that runs can be compared by their loss."""

    places: dict[str, tuple[str, int]]
    """For each clip, the first of its session, and its own place there."""
    held_out: frozenset[str]
    copies: range

    @classmethod
    def of(cls, corpus: Sequence[Utterance], usable: Sequence[Utterance], copies: range) -> "CopyPlan":
        places = {each.id: (run[0].id, place) for run in sessions(usable) for place, each in enumerate(run)}
        return cls(places, frozenset(places) - {each.id for each in split_held_out(corpus)[0]}, copies)

    @property
    def fingerprint(self) -> str:
        return fingerprint(list(self.places), sorted(self.held_out), list(self.copies))

    def names(self, utterance: Utterance) -> list[str]:
        """What seeds each copy's changes, which are the same throughout a session."""
        session = self.places[utterance.id][0]
        return [session] if utterance.id in self.held_out else [f"{session} {copy}" for copy in self.copies]

    def gives_prompt(self, utterance: Utterance) -> bool:
        return self.places[utterance.id][1] in PROMPT_PLACES


def prompt_frames(opening_pause: int, frame_rate: float) -> slice:
    """The frames of its clip that a prompt is made of."""
    start = max(0, opening_pause - round(LEAD_SECONDS * frame_rate))
    return slice(start, start + round(PROMPT_SECONDS * frame_rate))


def join_copies(copies: Iterable[Record]) -> Record:
    return {f"{number}.{part}": tensor for number, copy in enumerate(copies) for part, tensor in copy.items()}


def split_copies(record: Record) -> list[Record]:
    parted: dict[int, Record] = defaultdict(dict)
    for name, tensor in record.items():
        number, part = name.split(".")
        parted[int(number)][part] = tensor
    return [parted[number] for number in sorted(parted)]
