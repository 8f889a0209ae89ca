"""Punctuation for transcripts that have none, as LibriSpeech's. It is model-labelled."""

import hashlib
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from torch import Tensor
from tqdm import tqdm

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Utterance
from varstok_tts.voices.transcription import RATE

LONGEST_SECONDS = 40
MOST_WORDS = 150

_GROUP = 192  # clips that are decoded together, and sorted by length into batches
_BATCH = 24
_MARK = re.compile(r"[—–…。，？！]|--| - |[?!,.;:](?!\w)")

Listen = Callable[[Sequence[Tensor], Sequence[Sequence[str]]], list[list[str]]]


@dataclass
class Punctuated:
    utterances: list[Utterance] = field(default_factory=list)
    restored: int = 0
    failed: list[tuple[str, str]] = field(default_factory=list)  # each is kept as it was


def restore_punctuation(
    utterances: Sequence[Utterance], journal: Path, method: str, load: Callable[[], Listen]
) -> Punctuated:
    """`journal` keeps each text as it is made, for a later run whose `method`, clip and words are the same."""
    result, load = Punctuated(), cache(load)
    keys = {each.id: _key(each, method) for each in utterances if each.text and not _MARK.search(each.text)}
    texts = _read_journal(journal)
    pending = [each for each in utterances if each.id in keys and keys[each.id] not in texts]
    journal.parent.mkdir(parents=True, exist_ok=True)
    progress = tqdm(total=len(keys), initial=len(keys) - len(pending), desc="punctuating", unit="clip", delay=1)
    with journal.open("a", encoding="utf-8") as file, progress:
        for batch in _batches(pending, result.failed):
            words = [str(utterance.text).split() for utterance, _ in batch]
            heard = load()([waveform for _, waveform in batch], words)
            made = {
                keys[utterance.id]: " ".join(word + mark.replace("—", " —") for word, mark in zip(*pair, strict=True))
                for (utterance, _), *pair in zip(batch, words, heard, strict=True)
            }
            # On a line of its own, whatever a killed run left before it.
            print(f"\n{json.dumps(made)}", end="", file=file, flush=True)
            texts |= made
            progress.update(len(batch))
    for each in utterances:
        text = texts.get(keys.get(each.id, ""))
        result.utterances.append(replace(each, text=text or each.text))
        result.restored += text is not None
    return result


def _batches(pending: Sequence[Utterance], failed: list[tuple[str, str]]) -> Iterator[list[tuple[Utterance, Tensor]]]:
    for start in range(0, len(pending), _GROUP):
        clips = []
        for utterance in pending[start : start + _GROUP]:
            try:
                waveform, rate = read_audio(utterance.audio, first_seconds=LONGEST_SECONDS + 1)
                if len(waveform) > LONGEST_SECONDS * rate or len(str(utterance.text).split()) > MOST_WORDS:
                    raise VarstokError(f"it is over the limit of {LONGEST_SECONDS} s or {MOST_WORDS} words")
                clips.append((utterance, resample(waveform, rate, RATE)))
            except VarstokError as error:
                failed.append((str(utterance.audio), str(error)))
        clips.sort(key=lambda clip: len(clip[1]))
        yield from (clips[first : first + _BATCH] for first in range(0, len(clips), _BATCH))


def _key(utterance: Utterance, method: str) -> str:
    facts = [method, utterance.audio.name, utterance.audio.stat().st_size, utterance.text]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:20]


def _read_journal(journal: Path) -> dict[str, str]:
    texts: dict[str, str] = {}
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError, TypeError):  # a line that was cut off
            texts |= json.loads(line)
    return texts
