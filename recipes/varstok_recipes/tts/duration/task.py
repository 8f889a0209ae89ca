from collections.abc import Sequence

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches
from varstok_recipes.tts.common.aligned_tokens import tokenize_aligned
from varstok_recipes.tts.common.task import TtsTask
from varstok_recipes.tts.duration.examples import DurationExamples
from varstok_recipes.tts.duration.losses import duration_losses
from varstok_tts.models.duration.model import DurationModel


class DurationTask(TtsTask[DurationModel]):
    losses = staticmethod(duration_losses)

    def tokenize(self, caches: Caches, utterances: Sequence[Utterance], units: Cached) -> Cached:
        return tokenize_aligned(self, caches, utterances, units)

    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> DurationExamples:
        return DurationExamples(utterances, tokens, self.model, self.codec.frame_rate, self.settings)
