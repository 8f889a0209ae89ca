"""Aligned utterances cut at their pauses, into stretches like those that the model is asked to speak."""

from dataclasses import dataclass

import numpy as np

from varstok.tokens import split_ids
from varstok_recipes.data.cache import Record
from varstok_tts.text.front_end import COMMA, FULL_STOP, is_pause

# In seconds, all tuned.
LEAD, TAIL = 0.067, 0.12
SENTENCE_PAUSE, CLAUSE_PAUSE = 0.6, 0.24
LONGEST_SOUND = 0.6
"""A longer sound means that the transcript and the audio disagree."""
CLAUSE_CUT_SHARE = 0.2


@dataclass(frozen=True)
class Phrase:
    units: np.ndarray
    """(units, 3), with a full stop before them, and their own punctuation after."""
    lengths: np.ndarray
    ids: np.ndarray
    starts: np.ndarray
    """The frame at which each token starts."""


def cut_phrases(
    record: Record, codebook_size: int, frame_rate: float, most_tokens: int, random: np.random.Generator
) -> list[Phrase]:
    units, lengths, ids = (record[name].numpy().astype(np.int64) for name in ("units", "lengths", "ids"))
    limits = (LEAD, TAIL, SENTENCE_PAUSE, CLAUSE_PAUSE, LONGEST_SOUND)
    lead, trail, sentence_pause, clause_pause, longest_sound = (round(each * frame_rate) for each in limits)
    ends = lengths.cumsum()
    edges = np.append(0, split_ids(ids, codebook_size)[1].cumsum())
    pauses = is_pause(record["units"]).numpy()
    # Sentences are spoken one at a time, however short the pause between them was.
    pause_lengths = pauses * np.where(units[:, 2] == COMMA, lengths, np.maximum(lengths, sentence_pause))

    def cut(first: int, last: int) -> list[Phrase]:
        """Between two pauses."""
        speech_start, speech_end = ends[first], ends[last - 1]
        head = edges.searchsorted(speech_start - min(lead, lengths[first]), "right") - 1
        tail = edges.searchsorted(speech_end + min(trail, lengths[last]))
        pauses = pause_lengths[first + 1 : last]
        longest = pauses.max(initial=0)
        by_chance = longest >= clause_pause and random.random() < CLAUSE_CUT_SHARE
        if longest and (longest >= sentence_pause or tail - head > most_tokens or by_chance):
            middle = first + 1 + int(pauses.argmax())
            return cut(first, middle) + cut(middle, last)
        if last - first < 2 or lengths[first + 1 : last].max() > longest_sound:
            return []
        kept = units[first : last + 1].copy()
        kept[0, 2] = FULL_STOP
        spans = np.concatenate([[speech_start - edges[head]], lengths[first + 1 : last], [edges[tail] - speech_end]])
        return [Phrase(kept, spans, ids[head:tail], edges[head:tail] - edges[head])]

    return cut(0, len(units) - 1)
