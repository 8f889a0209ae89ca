from collections.abc import Sequence

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches
from varstok_recipes.training.placement import find_placement
from varstok_recipes.tts.common.corpus_tokens import corpus_tokens
from varstok_recipes.tts.common.task import Losses, TtsTask
from varstok_recipes.tts.valle.examples import ValleExamples
from varstok_recipes.tts.valle.losses import valle_losses
from varstok_recipes.tts.valle.rows import Row, Speech, no_prompt, whole_rows
from varstok_tts.models.valle import Valle


class ValleTask(TtsTask[Valle]):
    """The paper's training: whole utterances, as the tokenizer gives them."""

    losses: Losses = staticmethod(valle_losses)

    def tokenize(self, caches: Caches, utterances: Sequence[Utterance], units: Cached) -> Cached:
        transcribed = [each for each in utterances if each.id in units.records]
        tokens = corpus_tokens(caches, transcribed, self.codec, find_placement(self.settings).own_devices)
        layout, most = self.model.layout, self.settings.row_tokens
        for utterance in (each for each in transcribed if each.id in tokens.records):
            record = tokens.records[utterance.id] = tokens.records[utterance.id] | units.records[utterance.id]
            speech = Speech(layout.spell(record["units"].numpy()).ids, record["ids"].numpy())
            if len(Row(no_prompt(layout), speech).sequence(layout)) > most:
                del tokens.records[utterance.id]
                tokens.skipped.append((str(utterance.audio), f"it takes over {most} positions"))
        return tokens

    def examples(self, utterances: Sequence[Utterance], tokens: Cached) -> ValleExamples:
        layout = self.model.layout
        return ValleExamples(whole_rows(utterances, tokens, layout), layout, self.settings)
