"""The pauses of aligned clips: the punctuation that each stands for, and the phrases between them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.voice import activity, averages, voicing
from varstok.codecs.source_filter.signal.layout import PITCH
from varstok.tokens import split_ids
from varstok_recipes.preparation.cache import Record
from varstok_tts.text.front_end import BLANK, COMMA, FULL_STOP, QUESTION, SPECIAL_SYMBOLS, is_pause
from varstok_tts.text.symbols import COMMA_KINDS

# Which punctuation each pause of an aligned clip stands for, and sentences turned into questions.
#
# Read speech has few questions, and about half of those fall. So a question mark is kept for the ends that do rise, and
# some other sentences are given a rise.

STRESSED = SPECIAL_SYMBOLS.index("ˈ")
SHORTEST_PAUSE = 7
SENTENCE_PAUSE_FRAMES = 36
"""Where a transcript has no punctuation, a pause of this many frames is taken to end a sentence."""
BRIEF_STOP, LONG_COMMA = 45, 30
RARE_SHARE = 0.3
ASKED_SHARE, STATED_SHARE = 0.7, 0.16
"""How often a falling question, and any other sentence, is given a rise."""
SHORTEST_RISE, LONGEST_RISE = 14, 50
LAST_FRAMES = 5
RISEN_OCTAVES = 0.25
TOP_OCTAVES = (0.45, 0.8)


class AlignedText(NamedTuple):
    """A transcript's units with the frames that each lasts."""

    units: Tensor
    """(units, 3): the sounds, with a pause at each end and wherever one was heard."""
    lengths: Tensor


def with_pauses(written: Tensor, owners: Tensor, shortest: int) -> AlignedText:
    """The aligned text, with its pauses, from a transcript's units and each frame's phoneme or -1.

    A pause at an end may have no length. A silence under `shortest` frames joins the next sound.
    """
    sounds, pauses = written[~is_pause(written)].tolist(), is_pause(written)
    punctuation = dict(zip(((~pauses).cumsum(0)[pauses] - 1).tolist(), written[pauses].tolist(), strict=True))
    unpunctuated = not punctuation.keys() - {len(sounds) - 1}
    rows, lengths, carried, last = [[BLANK, BLANK, FULL_STOP]], [0], 0, -1
    runs = list(zip(*(part.tolist() for part in owners.unique_consecutive(return_counts=True)), strict=True))
    for place, (owner, length) in enumerate(runs):
        if owner >= 0:
            rows.append(sounds[owner])
            lengths.append(length + carried)
            carried, last = 0, owner
        elif place == 0:
            lengths[0] = length
        elif length >= shortest and place < len(runs) - 1:
            guessed = FULL_STOP if length >= SENTENCE_PAUSE_FRAMES and unpunctuated else COMMA
            rows.append(punctuation.get(last, [BLANK, BLANK, guessed]))
            lengths.append(length)
        else:
            carried = length
    rows.append(punctuation.get(len(sounds) - 1, [BLANK, BLANK, FULL_STOP]))
    return AlignedText(torch.tensor(rows), torch.tensor([*lengths, carried]))


def with_rare_punctuation(aligned: AlignedText, random: np.random.Generator) -> AlignedText:
    """Whisper writes few. A brief full stop sounds like a semicolon or a colon, and a long comma like a dash."""
    units = aligned.units.clone()
    for row in is_pause(units).nonzero()[1:-1, 0].tolist():
        written, length = units[row, 1:].tolist(), int(aligned.lengths[row])
        if written == [BLANK, FULL_STOP] and length < BRIEF_STOP and random.random() < RARE_SHARE:
            units[row, 1:] = torch.tensor([COMMA_KINDS[random.choice([";", ":"])], COMMA])
        elif written == [BLANK, COMMA] and length >= LONG_COMMA and random.random() < RARE_SHARE:
            units[row, 1] = COMMA_KINDS["—"]
    return aligned._replace(units=units)


def with_questions(
    features: Tensor, aligned: AlignedText, random: np.random.Generator | None
) -> tuple[Tensor, AlignedText]:
    """The features and text, with question marks just where the pitch rises. With `random`, some ends gain a rise."""
    features, units = features.clone(), aligned.units.clone()
    starts, mean = (aligned.lengths.cumsum(0) - aligned.lengths).tolist(), float(averages(features)[0, PITCH])
    sounding = (voicing(features) * activity(features))[:, 0].cpu() > 0.5
    pauses = is_pause(units).nonzero()[:, 0].tolist()
    for before, pause in pairwise(pauses):
        if (mark := int(units[pause, 2])) == COMMA:
            continue
        accents = [starts[row] for row in range(before, pause) if units[row, 1] == STRESSED]
        voiced = starts[before] + sounding[starts[before] : starts[pause]].nonzero()[:, 0]
        rises = False
        if accents and len(voiced) > SHORTEST_RISE:
            end = int(voiced[-1]) + 1
            start = max(min(accents[-1], end - SHORTEST_RISE), end - LONGEST_RISE, starts[before])
            rises = _rises(features[:, PITCH.start].cpu(), voiced[voiced >= start], mean)
            can_rise = int(sounding[(start + end) // 2 : end].sum()) >= LAST_FRAMES
            if random and can_rise and not rises:
                rises = random.random() < (ASKED_SHARE if mark == QUESTION else STATED_SHARE)
                if rises:
                    _raise(features[start : starts[pause] + 2, PITCH], end - start, mean, random)
        units[pause, 2] = QUESTION if rises else FULL_STOP if mark == QUESTION else mark
    return features, aligned._replace(units=units)


def _rises(pitch: Tensor, voiced: Tensor, mean: float) -> bool:
    """Smoothly: a jump at the very end is creak, misread."""
    contour = pitch[voiced]
    last = float(contour[-LAST_FRAMES:].median())
    smooth = len(contour) > LAST_FRAMES and bool((contour.diff() / voiced.diff()).abs().max() < 0.15)
    return smooth and last - mean > RISEN_OCTAVES and last - float(contour.min()) > RISEN_OCTAVES


def _raise(pitch: Tensor, frames: int, mean: float, random: np.random.Generator) -> None:
    """Give `pitch` a question's contour: down to about the mean on the last accent, and then up."""
    time = (torch.arange(len(pitch), device=pitch.device) / (frames - 1)).clamp(max=1)[:, None]
    low, top = mean + random.uniform(-0.15, 0.1), mean + random.uniform(*TOP_OCTAVES)
    rise = low + (top - low) * torch.sin(torch.pi / 2 * time ** random.uniform(0.9, 1.6)).square()
    pitch.lerp_(rise, (4 * time).clamp(max=1))


# Aligned utterances cut at their pauses, into stretches like those that the model is asked to speak.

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
