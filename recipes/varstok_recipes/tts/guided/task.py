from collections.abc import Sequence

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches
from varstok_recipes.tts.common.aligned_tokens import tokenize_aligned
from varstok_recipes.tts.guided.examples import GuidedExamples
from varstok_recipes.tts.guided.losses import guided_losses
from varstok_recipes.tts.guided.rows import aligned_rows, prompted_rows
from varstok_recipes.tts.valle.rows import whole_rows
from varstok_recipes.tts.valle.task import ValleTask
from varstok_tts.models.guided.layout import JoinedLayout


class GuidedTask(ValleTask):
    """Training with aids: on aligned phrases if an aid needs them, and otherwise on whole utterances."""

    losses = staticmethod(guided_losses)

    def tokenize(self, caches: Caches, utterances: Sequence[Utterance], units: Cached) -> Cached:
        if self.model.config.aids.need_alignment:
            return tokenize_aligned(self, caches, utterances, units)
        return super().tokenize(caches, utterances, units)

    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> GuidedExamples:
        layout = self.model.layout
        if not isinstance(layout, JoinedLayout):
            return GuidedExamples(whole_rows(utterances, tokens, layout), layout, self.settings)
        rows = aligned_rows if self.model.config.aids.need_alignment else prompted_rows
        return GuidedExamples(rows(utterances, tokens, layout, self.settings), layout, self.settings)
