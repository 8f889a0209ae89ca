from collections.abc import Sequence
from pathlib import Path

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.training.placement import find_placement
from varstok_recipes.tts.corpus_tokens import corpus_tokens
from varstok_recipes.tts.course import Course
from varstok_recipes.tts.prefix.examples import PrefixExamples
from varstok_tts.models.prefix import PrefixModel


class PrefixCourse(Course[PrefixModel]):
    def tokenize(self, data: Path, utterances: Sequence[Utterance], units: Cached) -> Cached:
        transcribed = [each for each in utterances if each.id in units.records]
        tokens = corpus_tokens(data, transcribed, self.codec, find_placement(self.settings).own_devices)
        for utterance in (each for each in utterances if each.id in tokens.records):
            ids = tokens.records.pop(utterance.id)["ids"]
            sequence = self.model.sequence(units.records[utterance.id]["units"], ids)
            if len(sequence) <= self.settings.row_tokens:
                tokens.records[utterance.id] = {"sequence": sequence.int()}
            else:
                tokens.skipped.append((str(utterance.audio), f"it takes over {self.settings.row_tokens} positions"))
        return tokens

    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> PrefixExamples:
        return PrefixExamples([tokens.records[each.id]["sequence"] for each in utterances], self.model, self.settings)
