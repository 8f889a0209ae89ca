"""Recordings to a voice: a few clean seconds for the Transformer, and up to a minute for the speaker embedding."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from varstok.audio.finding import find_audio
from varstok.audio.reading import as_mono, check_rate, read_audio, resample
from varstok.errors import VarstokError
from varstok.files.containers import is_tagged_synthetic
from varstok_tts.voices.activity import FRAME_RATE, LONG_PAUSE, Activity, find_sound, find_speech
from varstok_tts.voices.faults import find_faults
from varstok_tts.voices.speakers import find_speakers
from varstok_tts.voices.voice import Span, Voice

MIN_SECONDS = 1.0
MAX_WHOLE_SECONDS = 30.0
SHORT_SECONDS = 9.0  # one recording with no more speech than this is taken to be of one person
MOST_SECONDS = 60.0  # of speech that is kept
SEARCH_SECONDS = 180.0  # of all recordings together; the rest is not read
MOST_RECORDINGS = 30  # of more, so many are read, evenly spread
LEAST_SHARE_SECONDS = 30.0  # of each, since its first seconds may be a jingle or a host
LOUDNESS_DB = -23.0  # the RMS of the speech, pauses left out

_MARGIN = 8  # frames kept on each side of the speech, for soft onsets and endings
_LEAST_SPEECH = 0.8 * MIN_SECONDS * FRAME_RATE
_LONGEST_PHRASE = 250  # in frames; people may take turns with no pause
_READ_FRAMES = 300  # about as many as a Transformer reads of a prompt
_WEAK_COST = 2.0  # of a frame with no clear speech, beside the distances between speakers
_CLEAR_DB = 30.0  # a phrase's levels range over this much, unless noise, music or echo fills its dips

Source = str | os.PathLike[str] | tuple[Tensor | np.ndarray, int]
Sources = Source | Sequence[Source]


class _Unusable(VarstokError):
    """A recording that can be read, but has too little sound."""


@dataclass(frozen=True, eq=False)
class _Recording:
    name: str
    """Without its folder, which is no business of a server's clients. It is empty for a lone waveform."""
    waveform: Tensor
    rate: int
    frames: np.ndarray
    """(frames, hop) samples, at the rate that is wanted."""
    activity: Activity
    is_speech: bool
    """Whether the detector found the `activity`, or else it is any sound."""

    def sound(self, kept: np.ndarray) -> Tensor:
        """These frames with no offset and at the standard loudness, faded at their ends and joins."""
        frames, joins = self.frames[kept] - self.frames[kept].mean(), np.flatnonzero(np.diff(kept) > 1)
        frames *= 10 ** (LOUDNESS_DB / 20) / np.sqrt(np.mean(frames[self.activity.speech[kept]] ** 2))
        fade = np.linspace(0, 1, frames.shape[1])
        frames[[0, *joins + 1]] *= fade
        frames[[*joins, -1]] *= fade[::-1]
        return torch.from_numpy(frames.reshape(-1).clip(-1, 1))

    def spans(self, kept: np.ndarray, gap: int = LONG_PAUSE) -> list[Span]:
        runs = np.split(kept, np.flatnonzero(np.diff(kept) > gap) + 1)
        return [Span(self.name, int(run[0]) / FRAME_RATE, int(run[-1] + 1) / FRAME_RATE) for run in runs]

    def faults(self, kept: np.ndarray, sample_rate: int, seconds: float) -> list[str]:
        if not self.is_speech:
            where = _where(self.waveform, self.rate)
            return [f"seems to have no speech{where}, so the voice is a guess; give a recording of one person talking"]
        recorded = [
            self.waveform[int(start * self.rate) : int(end * self.rate)] for _, start, end in self.spans(kept, 1)
        ]
        return find_faults(self.sound(kept), sample_rate, torch.cat(recorded).numpy(), seconds)


class _Part(NamedTuple):
    """Some frames of a recording, in order."""

    recording: _Recording
    kept: np.ndarray


def recordings_of(sources: Sources) -> list[Source]:
    """Each recording that is given, with a folder's audio files in its place, but for our own speech among them."""
    is_waveform = (
        isinstance(sources, tuple) and len(sources) == 2 and not isinstance(sources[0], str | os.PathLike | tuple)
    )
    found: list[Any] = []
    for each in sources if isinstance(sources, list | tuple) and not is_waveform else [sources]:
        if not (isinstance(each, str | os.PathLike) or (isinstance(each, tuple) and len(each) == 2)):
            raise VarstokError(f"a prompt cannot be a {type(each).__name__}; give a path or (waveform, sample_rate)")
        # An empty name would be the current folder.
        if isinstance(each, tuple) or each == "" or not Path(each).is_dir():
            found.append(each)
        elif files := find_audio(Path(each)):
            found += [file for file in files if not is_tagged_synthetic(file)] or files
        else:
            raise VarstokError(f"{each} holds no audio files; give a recording, or a folder of them")
    if not found:
        raise VarstokError("the list of recordings is empty; give one or more")
    return found


def prepare_voice(
    sources: Sources, sample_rate: int, seconds: float = 3.0, keep_whole: bool = False, warn: bool = True
) -> Voice:
    """A voice at `sample_rate`, whose waveform is about `seconds` of speech.

    Speech of up to 1.5 times `seconds` is all kept. `keep_whole` keeps all of it, with its pauses, so that a
    transcript still matches. `warn` is for a prompt that can be used but is poor.
    """
    found = recordings_of(sources)
    if keep_whole and len(found) > 1:
        raise VarstokError("a transcript can be of only one recording; give that one, or no transcript")
    recordings, notes = _read_all(found, sample_rate)
    first, length = recordings[0], round(seconds * FRAME_RATE)
    rest: list[_Part]
    if keep_whole:
        stretch, rest = _Part(first, _all_speech(first.activity)), []
        if len(stretch.kept) > MAX_WHOLE_SECONDS * FRAME_RATE:
            raise VarstokError(
                f"{first.name or 'the prompt'} is over the limit of {MAX_WHOLE_SECONDS:.0f} s for a prompt with a "
                "transcript; cut both to a sentence or two"
            )
    elif not first.is_speech or (len(recordings) == 1 and len(_spoken(first.activity)) <= SHORT_SECONDS * FRAME_RATE):
        stretch, rest = _best_stretch(phrases := _phrases(first), np.zeros(len(phrases)), length), []
    else:
        stretch, rest = _choose_speech(recordings, length, sample_rate, notes)
    if warn:
        heard = sum(_speech_frames(each.activity) for each in recordings) / FRAME_RATE
        subject = f"the prompt {stretch.recording.name}".strip()
        notes += [f"{subject} {each}" for each in stretch.recording.faults(stretch.kept, sample_rate, heard)]
        for note in notes:
            warnings.warn(note, stacklevel=2)
    spans = [
        span
        for each in recordings
        if (used := [part.kept for part in (stretch, *rest) if part.recording is each])
        for span in each.spans(np.sort(np.concatenate(used)))
    ]
    more_speech = torch.cat([each.sound(kept) for each, kept in rest]) if rest else None
    return Voice(stretch.recording.sound(stretch.kept), sample_rate, None, more_speech, tuple(spans))


def _read_all(sources: list[Source], sample_rate: int) -> tuple[list[_Recording], list[str]]:
    """The recordings that can be used, and what to tell of the others."""
    places = np.linspace(0, len(sources) - 1, min(len(sources), MOST_RECORDINGS)).round().astype(int)
    recordings, refusals, left = [], [], SEARCH_SECONDS
    for done, place in enumerate(places):
        if left < MIN_SECONDS:
            break
        source, share = sources[place], max(left / (len(places) - done), min(left, LEAST_SHARE_SECONDS))
        name = Path(source).name if not isinstance(source, tuple) else f"number {place + 1}" * (len(sources) > 1)
        try:
            recordings.append(_read(source, name, share, sample_rate))
            left -= len(recordings[-1].waveform) / recordings[-1].rate
        except _Unusable as refusal:
            refusals.append(refusal)
    if not recordings:
        raise refusals[0]
    used = [each for each in recordings if each.is_speech] or recordings[:1]
    unused = len(refusals) + len(recordings) - len(used)
    return used, [f"left out {unused} of the prompt's recordings, for too little speech"] * bool(unused)


def _read(source: Source, name: str, seconds: float, sample_rate: int) -> _Recording:
    if isinstance(source, tuple):
        subject = f"the prompt {name}".strip()
        waveform, rate = as_mono(source[0]), check_rate(source[1], subject)
        waveform = waveform[: round(seconds * rate)]
    else:
        subject, (waveform, rate) = str(source), read_audio(source, first_seconds=seconds)
    if len(waveform) < MIN_SECONDS * rate:
        raise _Unusable(f"{subject} lasts only {len(waveform) * 100 // rate / 100} s; give 3 s or more of speech")
    samples, hop = resample(waveform - waveform.mean(), rate, sample_rate), sample_rate // FRAME_RATE
    sound, speech = find_sound(samples, sample_rate), find_speech(samples, sample_rate)
    if not sound.phrases():
        raise _Unusable(f"{subject} is silent{_where(waveform, rate)}; give a recording of 3 s or more of speech")
    if max(_speech_frames(sound), _speech_frames(speech)) < _LEAST_SPEECH:
        raise _Unusable(f"{subject} has under a second of speech; give 3 s or more")
    # The detector can miss a whisper or a song, so a recording in which it finds nothing is still used.
    is_speech = _speech_frames(speech) >= _LEAST_SPEECH / 2
    frames = samples[: len(samples) // hop * hop].numpy().reshape(-1, hop)
    return _Recording(name, waveform, rate, frames, speech if is_speech else sound, is_speech)


def _where(waveform: Tensor, rate: int) -> str:
    return f" in its first {SEARCH_SECONDS:.0f} s" if len(waveform) >= SEARCH_SECONDS * rate else ""


def _speech_frames(activity: Activity) -> int:
    return sum(end - start + 2 * _MARGIN for start, end in activity.phrases())


def _all_speech(activity: Activity) -> np.ndarray:
    """The frames from the first phrase to the last, without the other sounds among them."""
    phrases = activity.phrases()
    kept = np.arange(max(0, phrases[0][0] - _MARGIN), min(len(activity.levels), phrases[-1][1] + _MARGIN))
    return kept[~activity.foreign[kept]]


def _spoken(activity: Activity) -> np.ndarray:
    """`_all_speech`, with long pauses shortened."""
    kept, near_speech = _all_speech(activity), np.zeros(len(activity.levels), bool)
    for start, end in activity.phrases():
        near_speech[max(0, start - LONG_PAUSE // 2) : end + LONG_PAUSE // 2] = True
    return kept[near_speech[kept]]


def _phrases(recording: _Recording) -> list[_Part]:
    """The spoken frames, cut before each phrase, and at the quiet points of a long one."""
    activity, kept = recording.activity, _spoken(recording.activity)
    starts = np.searchsorted(kept, [start - _MARGIN for start, _ in activity.phrases()])
    cuts = []
    for start, end in pairwise(np.unique([0, *starts, len(kept)])):
        cuts.append(start)
        while (parts := math.ceil((end - cuts[-1]) / _LONGEST_PHRASE)) > 1:
            cuts.append(cuts[-1] + _quiet_end(activity.levels[kept[cuts[-1] : end]], (end - cuts[-1]) // parts))
    return [_Part(recording, each) for each in np.split(kept, cuts[1:]) if activity.speech[each].any()]


def _choose_speech(
    recordings: list[_Recording], length: int, sample_rate: int, notes: list[str]
) -> tuple[_Part, list[_Part]]:
    """The main speaker's best stretch, and the best of the rest of their speech in each recording."""
    phrases = [phrase for each in recordings for phrase in _phrases(each)]
    speakers = find_speakers([torch.from_numpy(each.frames[kept].ravel()) for each, kept in phrases], sample_rate)
    lengths = np.array([len(kept) for _, kept in phrases])
    if speakers.people > 1:
        share = lengths[np.isfinite(speakers.distances)].sum() / lengths.sum()
        notes.append(
            f"the prompt seems to have {speakers.people} voices; took the one that talks most, {share:.0%} of the time"
        )
    ranges = np.array([np.ptp(np.percentile(each.activity.levels[kept], [5, 95])) for each, kept in phrases])
    costs = speakers.distances + np.maximum(0, _CLEAR_DB - ranges) / 10
    stretch = _best_stretch(phrases, costs, length)
    by_cost = costs.argsort(kind="stable")[: np.isfinite(costs).sum()]
    best = np.sort(by_cost[lengths[by_cost].cumsum() <= MOST_SECONDS * FRAME_RATE - len(stretch.kept)])
    rest = []
    for recording, parts in groupby((phrases[index] for index in best), lambda part: part.recording):
        kept = np.concatenate([part.kept for part in parts])
        kept = np.setdiff1d(kept, stretch.kept) if recording is stretch.recording else kept
        rest += [_Part(recording, kept)] if recording.activity.speech[kept].any() else []
    return stretch, rest


def _best_stretch(phrases: list[_Part], costs: np.ndarray, length: int) -> _Part:
    """About `length` frames on end, from a phrase's start to a quiet point. None is of a phrase of infinite cost."""
    choices = []
    pairs = zip(phrases, costs, strict=True)
    for (recording, usable), group in groupby(pairs, lambda pair: (pair[0].recording, np.isfinite(pair[1]))):
        if not usable:
            continue
        run = [(part.kept, cost) for part, cost in group]
        kept, lengths = np.concatenate([each for each, _ in run]), [len(each) for each, _ in run]
        levels, speech = recording.activity.levels[kept], recording.activity.speech[kept]
        # Breath, rustle and distant voices pass for speech, but are far below the speaker's level.
        strong = speech & (levels > np.percentile(levels[speech], 90) - 20)
        frame_costs = np.repeat([cost for _, cost in run], lengths) + _WEAK_COST * ~strong
        starts = [start for start in np.cumsum(lengths[:-1]) if not speech[start - _MARGIN // 2 : start + 1].any()]
        is_long = len(kept) > 1.5 * length
        for start in [0, *(start for start in starts if is_long and start <= len(kept) - length)]:
            chosen = kept[start : start + _quiet_end(levels[start:], length)] if is_long else kept
            missing = max(0, min(length, _READ_FRAMES) - len(chosen))
            choices.append((missing, frame_costs[start : start + _READ_FRAMES].mean(), _Part(recording, chosen)))
    return min(choices, key=lambda choice: choice[:2])[2]


def _quiet_end(levels: np.ndarray, length: int) -> int:
    """The quietest point about `length` frames on."""
    # The window is longer than the closure of a stop, so a pause is quieter than any point within a word.
    smooth = np.convolve(np.pad(levels, (8, 7), "edge"), np.ones(16) / 16, "valid")
    ends = np.arange(round(0.75 * length), min(round(1.4 * length), len(levels)) + 1)
    cost = np.append(smooth, smooth[-1])[ends] + 12 * np.abs(ends - length) / length
    return int(ends[cost.argmin()])
