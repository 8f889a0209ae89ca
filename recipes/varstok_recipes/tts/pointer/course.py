from collections.abc import Sequence
from pathlib import Path
from typing import Any

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.tts.course import Course
from varstok_recipes.tts.pointer.aligned_tokens import aligned_tokens
from varstok_recipes.tts.pointer.examples import PointerExamples
from varstok_tts.models.pointer import PointerModel


class PointerCourse(Course[PointerModel]):
    def tokenize(self, data: Path, utterances: Sequence[Utterance], units: Cached) -> Cached:
        return tokenize_aligned(self, data, utterances, units)

    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> PointerExamples:
        return PointerExamples(utterances, tokens, self.model, self.settings)


def tokenize_aligned(course: Course[Any], data: Path, utterances: Sequence[Utterance], units: Cached) -> Cached:
    codec, settings, questions = course.codec, course.settings, course.model.config.reads_marks
    if not isinstance(codec, SourceFilterCodec):
        raise VarstokError("the pointer and taught layers need a source_filter tokenizer; use the paper recipe")
    seed, count = settings.seed, settings.voice_copies
    copies = range(seed * count, (seed + 1) * count)
    return aligned_tokens(data, utterances, corpus_features(data, utterances), units, codec, copies, questions)
