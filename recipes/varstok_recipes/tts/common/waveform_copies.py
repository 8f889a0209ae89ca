"""Aligned copies of a corpus for any tokenizer: the shipped recognizer aligns, and the waveform is perturbed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.batch_encoding import batches
from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok_recipes.alignment.phones import corpus_phones
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, Result, cached_records, cached_streams, fingerprint
from varstok_recipes.data.perturbation import Perturbation
from varstok_recipes.data.seeds import random_for
from varstok_recipes.data.speech import FULL_SCALE, decoded_speech
from varstok_recipes.tts.common.corpus_tokens import encode_clips, tokenizing_method, working_copies
from varstok_recipes.tts.common.punctuation import SHORTEST_PAUSE, AlignedText, with_pauses, with_rare_punctuation
from varstok_recipes.tts.common.sessions import CopyPlan, join_copies, prompt_frames


def waveform_copies(
    caches: Caches,
    utterances: Sequence[Utterance],
    units: Cached,
    codec: Codec,
    copies: range,
    rare_punctuation: bool,
    devices: Sequence[torch.device],
) -> Cached:
    """The records of `tokenize_aligned`. The first copy is the recording, and a prompt is cut from a copy's tokens."""
    phones, speech = corpus_phones(caches, utterances), decoded_speech(caches, utterances, codec.sample_rate)
    heard = [each for each in utterances if all(each.id in source.records for source in (units, phones, speech))]
    # Sorted, a session's clips come together, and its filters are designed once.
    usable = sorted((each for each in heard if "owners" in phones.records[each.id]), key=lambda each: each.speaker)
    plan, inputs = CopyPlan.of(utterances, usable, copies), (speech, phones, units)
    method = fingerprint(tokenizing_method("perturbed 1", codec), plan.fingerprint, rare_punctuation)
    encoders = [_Copies(each, plan, rare_punctuation) for each in working_copies(codec, devices)]
    if encoders[0].codec.batches_on_device:
        streams = [partial(each.stream, inputs) for each in encoders]
        tokens = cached_streams(caches, "aligned-tokens", method, usable, streams)
    else:
        tokens = cached_records(caches, "aligned-tokens", method, usable, encoders[0], inputs)
    unaligned = [(str(each.audio), "its text does not match its audio") for each in heard if each.id not in plan.places]
    tokens.skipped += phones.skipped + unaligned
    return tokens


class _Clip(NamedTuple):
    utterance: Utterance
    speech: Record
    phones: Record
    transcript: Record


@dataclass(frozen=True)
class _Copies:
    codec: Codec
    plan: CopyPlan
    rare_punctuation: bool

    def __call__(self, utterance: Utterance, *records: Record) -> Record:
        (result,) = self._encode([_Clip(utterance, *records)])
        if isinstance(result, VarstokError):
            raise result
        return result

    def stream(self, inputs: Sequence[Cached], utterances: Iterator[Utterance]) -> Iterator[Result]:
        def seconds(clip: _Clip) -> float:
            return len(self.plan.names(clip.utterance)) * len(clip.speech["waveform"]) / self.codec.sample_rate

        clips = (_Clip(each, *(source.records[each.id] for source in inputs)) for each in utterances)
        for batch in batches(clips, seconds, self.codec.quantizer.codebook.device):
            yield from self._encode(batch)

    def _encode(self, clips: Sequence[_Clip]) -> Iterator[Result]:
        device = self.codec.quantizer.codebook.device
        waveforms = []
        for clip in clips:
            original = clip.speech["waveform"].to(device) / FULL_SCALE
            waveforms += [original, *(_voice(name, device)(original) for name in self.plan.names(clip.utterance)[1:])]
        encoded = iter(encode_clips(self.codec, waveforms))
        for clip in clips:
            copies = {name: next(encoded) for name in self.plan.names(clip.utterance)}
            aligned = with_pauses(clip.transcript["units"], clip.phones["owners"], SHORTEST_PAUSE)
            made = {name: ids for name, ids in copies.items() if isinstance(ids, Tensor)}
            error = next((each for each in copies.values() if isinstance(each, VarstokError)), None)
            yield error or join_copies([self._record(clip, name, aligned, ids) for name, ids in made.items()])

    def _record(self, clip: _Clip, name: str, aligned: AlignedText, ids: Tensor) -> Record:
        utterance, ids = clip.utterance, ids.int()
        if self.rare_punctuation and utterance.id not in self.plan.held_out:
            aligned = with_rare_punctuation(aligned, random_for(f"{name} {utterance.id}"))
        edges = np.append(0, (ids.numpy() // len(self.codec.quantizer.codebook) + 1).cumsum())
        # One stretch takes the alignment both to the copy's speed and to the codec's frame rate.
        ends = aligned.lengths.numpy().cumsum()
        lengths = np.diff(np.rint(ends * (edges[-1] / ends[-1])), prepend=0).astype(np.int16)
        record = {"ids": ids, "units": aligned.units.short(), "lengths": torch.from_numpy(lengths)}
        if self.plan.gives_prompt(utterance):
            span = prompt_frames(int(lengths[0]), self.codec.frame_rate)
            first, last = edges.searchsorted([span.start, span.stop], "right") - 1
            # Such a tokenizer has no speaker embedding to tell a pace, so speaking takes the usual one too.
            record |= {"prompt": ids[first:last], "prompt_start": torch.tensor([edges[first]]), "pace": torch.zeros(1)}
        return record


@lru_cache(maxsize=256)
def _voice(name: str, device: torch.device) -> Perturbation:
    return Perturbation.draw(random_for(f"{name} voice"), device)
