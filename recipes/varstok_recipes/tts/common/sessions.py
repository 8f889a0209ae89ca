"""Runs of one speaker's clips, and the record that holds a clip's augmented copies."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby

from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Record, fingerprint
from varstok_recipes.data.held_out import split_held_out

SESSION_CLIPS = 8
PROMPT_PLACES = (0, 1, 5)
PROMPT_SECONDS = 3.2
LEAD_SECONDS = 0.08
"""Of the pause before a prompt's first word."""


def sessions(utterances: Sequence[Utterance]) -> list[list[Utterance]]:
    """Runs of one speaker's neighbouring clips, which are given one tempo and prompt one another."""
    ordered = sorted(utterances, key=lambda each: each.speaker)
    speakers = [list(clips) for _, clips in groupby(ordered, key=lambda each: each.speaker)]
    return [clips[start : start + SESSION_CLIPS] for clips in speakers for start in range(0, len(clips), SESSION_CLIPS)]


@dataclass(frozen=True)
class CopyPlan:
    """Which copies each clip gets. Held-out clips stay as they are, so that runs can be compared by their loss."""

    places: dict[str, tuple[str, int]]
    """For each clip, the first of its session, and its own place there."""
    held_out: frozenset[str]
    copies: range

    @classmethod
    def of(cls, corpus: Sequence[Utterance], usable: Sequence[Utterance], copies: range) -> "CopyPlan":
        places = {each.id: (run[0].id, place) for run in sessions(usable) for place, each in enumerate(run)}
        return cls(places, frozenset(places) - {each.id for each in split_held_out(corpus)[0]}, copies)

    @property
    def fingerprint(self) -> str:
        return fingerprint(list(self.places), sorted(self.held_out), list(self.copies))

    def names(self, utterance: Utterance) -> list[str]:
        """What seeds each copy's changes, which are the same throughout a session."""
        session = self.places[utterance.id][0]
        return [session] if utterance.id in self.held_out else [f"{session} {copy}" for copy in self.copies]

    def gives_prompt(self, utterance: Utterance) -> bool:
        return self.places[utterance.id][1] in PROMPT_PLACES


def prompt_frames(opening_pause: int, frame_rate: float) -> slice:
    """The frames of its clip that a prompt is made of."""
    start = max(0, opening_pause - round(LEAD_SECONDS * frame_rate))
    return slice(start, start + round(PROMPT_SECONDS * frame_rate))


def join_copies(copies: Iterable[Record]) -> Record:
    return {f"{number}.{part}": tensor for number, copy in enumerate(copies) for part, tensor in copy.items()}


def split_copies(record: Record) -> list[Record]:
    parted: dict[int, Record] = defaultdict(dict)
    for name, tensor in record.items():
        number, part = name.split(".")
        parted[int(number)][part] = tensor
    return [parted[number] for number in sorted(parted)]
