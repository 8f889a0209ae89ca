"""What one sequence holds: a stretch of speech with its text, perhaps after a prompt by the same speaker."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.tts.common.sessions import sessions
from varstok_tts.models.layout import PlainLayout


@dataclass(frozen=True, slots=True)
class Speech:
    """Tokens, with their text as a layout spells it."""

    text: np.ndarray
    ids: np.ndarray


@dataclass(frozen=True, slots=True)
class Row:
    prompt: Speech
    speech: Speech

    def sequence(self, layout: PlainLayout) -> np.ndarray:
        return layout.arrange(self.prompt.text, self.speech.text, self.prompt.ids, self.speech.ids)

    def size(self) -> int:
        """The positions of its sequence, but for the few special IDs that the layout adds to every row."""
        return len(self.prompt.text) + len(self.prompt.ids) + len(self.speech.text) + len(self.speech.ids)


def no_prompt(layout: PlainLayout) -> Speech:
    nothing = np.zeros(0, np.int32)
    return Speech(layout.spell(nothing.reshape(0, 3)).ids, nothing)


def whole_rows(utterances: Sequence[Utterance], tokens: Cached, layout: PlainLayout) -> Iterator[Row]:
    """A row for each record of `units` and `ids`. As in VALL-E, an utterance's own start serves as its prompt."""
    alone = no_prompt(layout)
    for session in sessions(utterances):
        for record in (tokens.records[each.id] for each in session):
            yield Row(alone, Speech(layout.spell(record["units"].numpy()).ids, record["ids"].numpy()))
