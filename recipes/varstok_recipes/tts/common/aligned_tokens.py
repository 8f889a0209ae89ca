"""A corpus as tokens with the length of each phoneme, for the model with a duration predictor."""

from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.codecs.source_filter.networks.voice import pace
from varstok.errors import VarstokError
from varstok_recipes.alignment.forced_alignment import PAUSE_COST, PHONE_STATES, align
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, cached_records, fingerprint
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.data.seeds import random_for
from varstok_recipes.source_filter.common.augmentation import VoiceChange, at_tempo
from varstok_recipes.source_filter.common.features import corpus_features, filled_features
from varstok_recipes.tts.common.corpus_tokens import tokenizing_method
from varstok_recipes.tts.common.punctuation import with_pauses, with_questions, with_rare_marks
from varstok_recipes.tts.common.task import TtsTask
from varstok_tts.text.front_end import is_pause

SESSION_CLIPS = 8
PROMPT_PLACES = (0, 1, 5)
PROMPT_FRAMES = 240
LEAD_FRAMES = 6
SHORTEST_PAUSE = 7
RETIMED_SHARE = 0.6
TEMPO_OCTAVES = 0.22


def sessions(utterances: Sequence[Utterance]) -> list[list[Utterance]]:
    """Runs of one speaker's neighbouring clips, which are given one tempo and prompt one another."""
    ordered = sorted(utterances, key=lambda each: each.speaker)
    speakers = [list(clips) for _, clips in groupby(ordered, key=lambda each: each.speaker)]
    return [clips[start : start + SESSION_CLIPS] for clips in speakers for start in range(0, len(clips), SESSION_CLIPS)]


def tokenize_aligned(task: TtsTask[Any], caches: Caches, utterances: Sequence[Utterance], units: Cached) -> Cached:
    codec, settings, questions = task.codec, task.settings, task.model.config.reads_punctuation
    if not isinstance(codec, SourceFilterCodec):
        raise VarstokError(
            "the duration predictor and guided layers need a source_filter tokenizer; use the paper recipe"
        )
    seed, count = settings.seed, settings.augmented_copies
    copies = range(seed * count, (seed + 1) * count)
    features = corpus_features(caches, utterances)
    tokens = aligned_tokens(caches, utterances, features, units, codec, copies, questions)
    tokens.skipped += features.skipped
    return tokens


def aligned_tokens(
    caches: Caches,
    utterances: Sequence[Utterance],
    features: Cached,
    units: Cached,
    codec: SourceFilterCodec,
    copies: range,
    questions: bool,
) -> Cached:
    """Each clip once for every copy of the corpus, which gives its session another voice and tempo.

    `split_copies` parts a record. A copy holds `ids`, encoded with the phones known, and `units` and their `lengths`,
    with the pauses heard and their marks. With `questions`, a question mark means a rise. Some copies also hold
    `prompt`, three seconds encoded as a user's prompt is, with no transcript, and its `pace`. Held-out clips have one
    copy, in their own voice, so that their loss can be compared between runs.
    """
    usable = [each for each in utterances if each.id in features.records and each.id in units.records]
    places = {each.id: (session[0].id, place) for session in sessions(usable) for place, each in enumerate(session)}
    trained_on = {each.id for each in split_held_out(utterances)[0]}
    method = fingerprint(tokenizing_method("aligned 6", codec), list(places), list(copies), questions)
    tokenize = _Copies(deepcopy(codec).cpu().eval(), places, trained_on, copies, questions)
    return cached_records(caches, "aligned-tokens", method, usable, tokenize, (features, units))


@dataclass(frozen=True)
class _Copies:
    codec: SourceFilterCodec
    places: dict[str, tuple[str, int]]
    trained_on: set[str]
    copies: range
    questions: bool

    def __call__(self, utterance: Utterance, features: Record, transcript: Record) -> Record:
        frames, written = filled_features(self.codec.treble, features), transcript["units"]
        alignment = align(self.codec.recognize(frames), written[~is_pause(written)], PAUSE_COST)
        session = self.places[utterance.id][0]
        voices = {session: frames}
        if utterance.id in self.trained_on:
            names = (f"{session} {copy}" for copy in self.copies)
            voices = {name: VoiceChange.draw(random_for(f"{name} voice"))(frames) for name in names}
        return {
            f"{number}.{part}": tensor
            for number, (name, voice) in enumerate(voices.items())
            for part, tensor in self._copy(utterance, name, voice, written, alignment).items()
        }

    def _copy(
        self, utterance: Utterance, name: str, frames: Tensor, written: Tensor, alignment: Sequence[Tensor]
    ) -> Record:
        frames, states, owners = (at_tempo(each, _tempo(name)) for each in (frames, *alignment))
        marked = with_pauses(written, owners, SHORTEST_PAUSE)
        if self.questions:
            random = random_for(f"{name} {utterance.id}") if utterance.id in self.trained_on else None
            frames, marked = with_questions(frames, marked, random)
            marked = with_rare_marks(marked, random) if random else marked
        known = functional.one_hot(states.long(), PHONE_STATES).to(frames)
        record = {"ids": self._encode(frames, known), "units": marked.units.short(), "lengths": marked.lengths.short()}
        if self.places[utterance.id][1] in PROMPT_PLACES:
            start = prompt_start(record["lengths"])
            prompt = frames[start : start + PROMPT_FRAMES]
            heard = self.codec.recognize(prompt).exp()
            record |= {"prompt": self._encode(prompt, heard), "pace": torch.tensor([pace(heard)])}
        return record

    def _encode(self, frames: Tensor, phones: Tensor) -> Tensor:
        quantized = self.codec.quantizer(self.codec.embed_features(frames, phones)[None])
        return quantized.ids[0, : quantized.counts[0]].int()


def prompt_start(lengths: Tensor) -> int:
    """The frame of its clip at which a record's prompt begins."""
    return max(0, int(lengths[0]) - LEAD_FRAMES)


def split_copies(record: Record) -> list[Record]:
    parted: dict[int, Record] = defaultdict(dict)
    for name, tensor in record.items():
        number, part = name.split(".")
        parted[int(number)][part] = tensor
    return [parted[number] for number in sorted(parted)]


def _tempo(session: str) -> float:
    """Speakers are few, so without this the model would know a pace by the voice instead of hearing it."""
    random = random_for(session)
    return 2 ** random.uniform(-TEMPO_OCTAVES, TEMPO_OCTAVES) if random.random() < RETIMED_SHARE else 1.0
