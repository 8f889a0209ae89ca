"""Aligned copies of a corpus for a source-filter tokenizer, whose features take any voice, tempo and melody."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.voice import pace
from varstok_recipes.alignment.forced_alignment import PAUSE_COST, PHONE_STATES, align
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, cached_records, fingerprint
from varstok_recipes.data.seeds import random_for
from varstok_recipes.source_filter.common.augmentation import VoiceChange, at_tempo
from varstok_recipes.source_filter.common.features import corpus_features, filled_features
from varstok_recipes.tts.common.corpus_tokens import tokenizing_method
from varstok_recipes.tts.common.punctuation import SHORTEST_PAUSE, with_pauses, with_questions, with_rare_punctuation
from varstok_recipes.tts.common.sessions import CopyPlan, join_copies, prompt_frames
from varstok_tts.text.front_end import is_pause

RETIMED_SHARE = 0.6
TEMPO_OCTAVES = 0.22
"""Tempo augmentation: how often a copy's tempo is changed, and by how much at most."""


def feature_copies(
    caches: Caches,
    utterances: Sequence[Utterance],
    units: Cached,
    codec: SourceFilterCodec,
    copies: range,
    questions: bool,
) -> Cached:
    """The records of `tokenize_aligned`, made on the CPU's cores. With `questions`, a question mark means a rise.

    The `ids` are encoded with the phones known, and a `prompt` as a user's is, with no transcript.
    """
    features = corpus_features(caches, utterances)
    usable = [each for each in utterances if each.id in features.records and each.id in units.records]
    plan = CopyPlan.of(utterances, usable, copies)
    method = fingerprint(tokenizing_method("aligned 7", codec), plan.fingerprint, questions)
    tokenize = _Copies(deepcopy(codec).cpu().eval(), plan, questions)
    tokens = cached_records(caches, "aligned-tokens", method, usable, tokenize, (features, units))
    tokens.skipped += features.skipped
    return tokens


@dataclass(frozen=True)
class _Copies:
    codec: SourceFilterCodec
    plan: CopyPlan
    questions: bool

    def __call__(self, utterance: Utterance, features: Record, transcript: Record) -> Record:
        frames, written = filled_features(self.codec.treble, features), transcript["units"]
        alignment = align(self.codec.recognize(frames), written[~is_pause(written)], PAUSE_COST)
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
        known = functional.one_hot(states.long(), PHONE_STATES).to(frames)
        record = {
            "ids": self._encode(frames, known),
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
