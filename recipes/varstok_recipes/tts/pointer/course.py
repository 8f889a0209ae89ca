from collections.abc import Sequence
from pathlib import Path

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
        if not isinstance(self.codec, SourceFilterCodec):
            raise VarstokError("the pointer needs a source_filter tokenizer; use the paper recipe with this one")
        seed, count = self.settings.seed, self.settings.voice_copies
        copies = range(seed * count, (seed + 1) * count)
        return aligned_tokens(data, utterances, corpus_features(data, utterances), units, self.codec, copies)

    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> PointerExamples:
        return PointerExamples(utterances, tokens, self.model, self.settings)
