"""Augmented copies of a corpus, as tokens with the length of each phoneme."""

import math
import operator
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.batches import batches
from varstok.codecs.base import Codec
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.voice import pace
from varstok.errors import VarstokError
from varstok.workers import usable_cores
from varstok_recipes.alignment.forced_alignment import without_pauses
from varstok_recipes.alignment.phone_map import PhoneMap
from varstok_recipes.alignment.phones import corpus_phones
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import (
    Cached,
    Caches,
    Record,
    Result,
    cached_records,
    cached_streams,
    fingerprint,
    having,
)
from varstok_recipes.preparation.index import total_seconds, with_text
from varstok_recipes.preparation.perturbation import Perturbation
from varstok_recipes.preparation.selection import random_for
from varstok_recipes.preparation.speech import FULL_SCALE, decoded_speech
from varstok_recipes.preparation.transcripts import reading_method
from varstok_recipes.source_filter.features import VoiceChange, at_tempo, corpus_features, filled_features
from varstok_recipes.training.placement import find_placement
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.phrases import SHORTEST_PAUSE, AlignedText, with_pauses, with_questions, with_rare_punctuation
from varstok_recipes.tts.tokens import (
    CopyPlan,
    encode_clips,
    join_copies,
    prompt_frames,
    tokenizing_method,
    working_copies,
)
from varstok_tts.models.base import SpeechModel
from varstok_tts.models.folder import TtsParts
from varstok_tts.text.front_end import FrontEnd

POSITIONS_A_SECOND = {False: 45, True: 75}
"""Of speech in a row, without and with `aids.joined`, which adds a text and a prompt."""
CORE_OPERATIONS_A_SECOND = 2e10
"""What a core gives the Transformer, at six for each weight and position. A quick one may pass over a copy twice."""
RETIMED_SHARE = 0.6
TEMPO_OCTAVES = 0.22
"""Tempo augmentation: how often a copy's tempo is changed, and by how much at most."""


def aligned_tokens(
    parts: TtsParts, utterances: Sequence[Utterance], units: Cached, settings: TtsTrainingConfig, caches: Caches
) -> Cached:
    """Each clip once for every copy of the corpus, which gives its session another voice and tempo.

    `split_copies` parts a record. A copy holds `ids`, and `units` and their `lengths` in the codec's frames, with the
    pauses heard and their punctuation. Some copies also hold `prompt`, the IDs of three seconds from the frame
    `prompt_start`, and its `pace`. Held-out clips have one copy.
    """
    codec, front_end, punctuation = parts.codec, parts.front_end, parts.model.config.reads_punctuation
    first = settings.seed * settings.augmented_copies
    copies = range(first, first + copies_within_budget(parts.model, transcribed_seconds(utterances), settings))
    if isinstance(codec, SourceFilterCodec):
        return feature_copies(caches, utterances, units, front_end, codec, copies, punctuation)
    devices = find_placement(settings).own_devices
    return waveform_copies(caches, utterances, units, front_end, codec, copies, punctuation, devices)


def copies_within_budget(model: SpeechModel, seconds: float, settings: TtsTrainingConfig) -> int:
    """`augmented_copies`, or about as many as the steps, or a CPU's minutes, pass over once. Each has `seconds`."""
    positions = (settings.steps or math.inf) * settings.batch_tokens
    if settings.minutes and (placement := find_placement(settings)).kind == "cpu":
        shares = placement.nodes if placement.local_rank is None else placement.processes
        operations = 60 * settings.minutes * shares * usable_cores() * CORE_OPERATIONS_A_SECOND
        positions = min(positions, operations / (6 * sum(each.numel() for each in model.transformer.parameters())))
    passes = positions / (POSITIONS_A_SECOND[model.config.aids.joined] * max(seconds, 1))
    return max(1, round(min(settings.augmented_copies, passes)))


def transcribed_seconds(utterances: Sequence[Utterance]) -> float:
    return total_seconds(with_text(utterances))


def feature_copies(
    caches: Caches,
    utterances: Sequence[Utterance],
    units: Cached,
    front_end: FrontEnd,
    codec: SourceFilterCodec,
    copies: range,
    questions: bool,
) -> Cached:
    """The records of `aligned_tokens` for a source-filter tokenizer, whose features take any voice, tempo and melody.

    The `ids` are encoded with the phones known, and a `prompt` as a user's is, with no transcript. With `questions`,
    a question mark means a rise.
    """
    features = corpus_features(caches, utterances)
    usable = having(utterances, features, units)
    plan = CopyPlan.of(utterances, usable, copies)
    method = fingerprint(tokenizing_method("aligned 7", codec), reading_method(front_end), plan.fingerprint, questions)
    codec = deepcopy(codec).cpu().eval()

    def hear(utterance: Utterance) -> Tensor:
        return codec.recognize(filled_features(codec.treble, features.records[utterance.id]))

    def prepare() -> _FeatureCopies:
        return _FeatureCopies(codec, PhoneMap.of(front_end, usable, units, hear), plan, questions)

    tokens = cached_records(caches, "aligned-tokens", method, usable, operator.call, (features, units), prepare)
    tokens.skipped += features.skipped
    return tokens


@dataclass(frozen=True)
class _FeatureCopies:
    codec: SourceFilterCodec
    phone_map: PhoneMap
    plan: CopyPlan
    questions: bool

    def __call__(self, utterance: Utterance, features: Record, transcript: Record) -> Record:
        frames, written = filled_features(self.codec.treble, features), transcript["units"]
        alignment = self.phone_map.align(self.codec.recognize(frames), without_pauses(written))
        names = self.plan.names(utterance)
        return join_copies(self._copy(utterance, name, frames, written, alignment) for name in names)

    def _copy(
        self, utterance: Utterance, name: str, frames: Tensor, written: Tensor, alignment: Sequence[Tensor]
    ) -> Record:
        changed, tempo = utterance.id not in self.plan.held_out, _tempo(name)
        if changed:
            frames = VoiceChange.draw(random_for(f"{name} voice"))(frames)
        frames, states, owners = (at_tempo(each, tempo) for each in (frames, *alignment))
        aligned = with_pauses(written, owners, SHORTEST_PAUSE)
        if self.questions:
            random = random_for(f"{name} {utterance.id}") if changed else None
            frames, aligned = with_questions(frames, aligned, random)
            aligned = with_rare_punctuation(aligned, random) if random else aligned
        record = {
            "ids": self._encode(frames, self.phone_map.as_heard(states)),
            "units": aligned.units.short(),
            "lengths": aligned.lengths.short(),
        }
        if self.plan.gives_prompt(utterance):
            span = prompt_frames(int(aligned.lengths[0]), self.codec.frame_rate)
            heard = self.codec.recognize(frames[span]).exp()
            record["prompt"] = self._encode(frames[span], heard)
            record |= {"prompt_start": torch.tensor([span.start]), "pace": torch.tensor([pace(heard)])}
        return record

    def _encode(self, frames: Tensor, phones: Tensor) -> Tensor:
        quantized = self.codec.quantizer(self.codec.embed_features(frames, phones)[None])
        return quantized.ids[0, : quantized.counts[0]].int()


def _tempo(session: str) -> float:
    """Speakers are few, so without this the model would know a pace by the voice instead of hearing it."""
    random = random_for(session)
    return 2 ** random.uniform(-TEMPO_OCTAVES, TEMPO_OCTAVES) if random.random() < RETIMED_SHARE else 1.0


def waveform_copies(
    caches: Caches,
    utterances: Sequence[Utterance],
    units: Cached,
    front_end: FrontEnd,
    codec: Codec,
    copies: range,
    rare_punctuation: bool,
    devices: Sequence[torch.device],
) -> Cached:
    """The records of `aligned_tokens` for any tokenizer: the shipped recognizer aligns, and the waveform is perturbed.

    The first copy is the recording, and a prompt is cut from a copy's tokens.
    """
    phones, speech = corpus_phones(caches, utterances, front_end), decoded_speech(caches, utterances, codec.sample_rate)
    heard = having(utterances, units, phones, speech)
    # Sorted, a session's clips come together, and its filters are designed once.
    usable = sorted((each for each in heard if "owners" in phones.records[each.id]), key=lambda each: each.speaker)
    plan, inputs = CopyPlan.of(utterances, usable, copies), (speech, phones, units)
    made_by = tokenizing_method("perturbed 1", codec)
    method = fingerprint(made_by, reading_method(front_end), plan.fingerprint, rare_punctuation)
    encoders = [_WaveformCopies(each, plan, rare_punctuation) for each in working_copies(codec, devices)]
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
class _WaveformCopies:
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
