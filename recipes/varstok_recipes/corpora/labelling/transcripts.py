"""Recordings without text to clips with Whisper's transcripts, in a manifest that the user may correct."""

import json
import time
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
from torch import Tensor
from tqdm import tqdm

from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.text_file import read_text
from varstok_recipes.corpora.corpus import Corpus, Utterance
from varstok_recipes.corpora.excerpts import recording_name, write_clip
from varstok_recipes.corpora.layouts.json_lines import read_json_index
from varstok_recipes.corpora.manifest import manifest_line
from varstok_tts.voices.activity import FRAME_RATE, Activity, Span, find_speech
from varstok_tts.voices.transcription import WINDOW_SECONDS, Transcriber

# Where to cut a long recording into clips of about a sentence.

_RATE = 16_000
# Lengths in frames.
_LONGEST = 1100
_SHORTEST = 40
_SHORT = 200  # a cut that leaves less than this is a last resort
_BREAK = 120  # a pause that always ends a clip
_MARGIN = 15


def find_clips(waveform: Tensor, sample_rate: int) -> list[tuple[float, float]]:
    """The start and end of each in seconds. Silence, music and noise between them are left out."""
    activity = find_speech(resample(waveform - waveform.mean(), sample_rate, _RATE), _RATE)
    passages: list[list[Span]] = []
    for start, end in activity.phrases():
        before = passages[-1][-1][1] if passages else -_BREAK
        if start - before >= _BREAK or activity.foreign[before:start].sum() > 2 * _MARGIN:
            passages.append([])
        passages[-1].append((start, end))
    clips = [clip for passage in passages for clip in _split(passage, activity)]
    limits = [0, *((one[1] + other[0]) // 2 for one, other in pairwise(clips)), len(activity.levels)]
    return [
        (
            (start - _free(activity.foreign[max(low, start - _MARGIN) : start][::-1])) / FRAME_RATE,
            (end + _free(activity.foreign[end : min(high, end + _MARGIN)])) / FRAME_RATE,
        )
        for (start, end), (low, high) in zip(clips, pairwise(limits), strict=False)
        if end - start >= _SHORTEST
    ]


def _split(phrases: list[Span], activity: Activity) -> list[Span]:
    """Each clip ends at the longest pause within reach, which is the likeliest end of a sentence."""
    clips, start, end = [], phrases[0][0], phrases[-1][1]
    pauses = np.array([(one[1], other[0]) for one, other in pairwise(phrases)], int).reshape(-1, 2)
    while end - start > _LONGEST:
        near = pauses[slice(*np.searchsorted(pauses[:, 0], [start + _SHORTEST, start + _LONGEST]))]
        if len(near):
            is_roomy = (near[:, 0] - start >= _SHORT) & (end - near[:, 1] >= _SHORT)
            stop, resume = near[np.argmax((near[:, 1] - near[:, 0]) * np.where(is_roomy, 1, 0.1))].tolist()
        else:
            levels = activity.levels[start + _SHORT : min(start + _LONGEST, end - _SHORT)]
            stop = resume = start + _SHORT + 5 + int(np.convolve(levels, np.ones(10), "valid").argmin())
        clips.append((start, stop))
        start = resume
    return [*clips, (start, end)]


def _free(foreign: np.ndarray) -> int:
    """How many frames come before the first foreign one."""
    return int(np.append(foreign, True).argmax())


# Transcribing the clips.

MANIFEST = "manifest.jsonl"

_SAVE_SECONDS = 20
# Outside these, Whisper has dropped most words or is repeating itself.
_CHARACTERS_A_SECOND = (3, 35)

_TELLING_RECORDINGS = 4
_SURE, _UNLIKELY = 0.7, 0.02

Transcribe = Callable[[Tensor, int], str]


def require_spoken_language(recordings: Sequence[Utterance], transcriber: Transcriber) -> None:
    """Refuse recordings that are plainly in another language than the transcriber's, since it would translate them."""
    import whisper

    model, chances = transcriber.model, Counter[str]()
    if not (transcriber.language and model.is_multilingual):
        return
    for recording in recordings[:: len(recordings) // (_TELLING_RECORDINGS + 1) + 1]:
        with suppress(VarstokError):
            speech = resample(*read_audio(recording.audio, first_seconds=WINDOW_SECONDS), _RATE)
            mel = whisper.log_mel_spectrogram(whisper.pad_or_trim(speech), model.dims.n_mels)
            chances.update(model.detect_language(mel.to(model.device))[1])
    for code, chance in chances.most_common(1):
        if chance > _SURE * chances.total() and chances[transcriber.language] < _UNLIKELY * chances.total():
            name = whisper.tokenizer.LANGUAGES[code].title()
            raise VarstokError(f"the recordings sound like {name}; give their language, as in --language {code}")


def transcribe_recordings(recordings: Sequence[Utterance], folder: Path, load: Callable[[], Transcribe]) -> Corpus:
    """The clips of `recordings` as `folder`'s manifest has them. `load` is called only if some are not there yet.

    Lines are only ever added to the manifest, so that those which were corrected or removed stay so.
    """
    log, load = _Log(folder), cache(load)
    names: dict[str, Utterance] = {}
    for recording in recordings:
        names.setdefault(recording_name(recording.audio), recording)
    try:
        for name, recording in tqdm(
            names.items(), desc="transcribing", unit="recording", delay=1, disable=len(names) < 2
        ):
            if not log.of(name)["finished"]:
                _transcribe(recording, name, load(), log)
    finally:
        log.save()
    corpus = read_json_index(folder / MANIFEST)
    others = log.recordings.keys() - names.keys()
    corpus.utterances = [each for each in corpus.utterances if each.audio.stem.rpartition("-")[0] not in others]
    corpus.skipped += [(item, reason) for name in names for item, reason in log.of(name)["skipped"]]
    return corpus


def _transcribe(recording: Utterance, name: str, transcribe: Transcribe, log: "_Log") -> None:
    state = log.of(name)
    try:
        waveform, rate = read_audio(recording.audio)
        times = find_clips(waveform, rate) if len(waveform) > rate // 4 else []
        if not times:
            raise VarstokError("no speech was found in it")
    except VarstokError as error:
        state["skipped"].append((str(recording.audio), str(error)))
        times = []
    for start, end in tqdm(times[state["clips"] :], desc=recording.audio.name, unit="clip", delay=5, leave=False):
        clip = waveform[round(start * rate) : round(end * rate)]
        text = " ".join(transcribe(clip, rate).split())
        if _CHARACTERS_A_SECOND[0] <= _letters(text) / (end - start) <= _CHARACTERS_A_SECOND[1]:
            path = log.folder / "clips" / f"{name}-{state['clips'] + 1:04}.flac"
            write_clip(path, clip, rate)
            log.add(Utterance(path.stem, path, recording.speaker, text, round(end - start, 2)))
        else:
            state["skipped"].append((f"{recording.audio} at {start:.1f} s", "Whisper's words do not fit its length"))
        state["clips"] += 1
        log.save_if_due()
    state["finished"] = True


def _letters(text: str) -> int:
    """A wide character, as of Chinese, Japanese or Korean, is a whole syllable."""
    return sum(3 if unicodedata.east_asian_width(each) == "W" else 1 for each in text)


class _Log:
    """The manifest, and beside it how far each recording has got."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._manifest, self._progress = folder, folder / MANIFEST, folder / ".progress.json"
        self.recordings: dict[str, dict] = {}
        if self._manifest.exists():
            with suppress(OSError, ValueError):
                self.recordings = json.loads(self._progress.read_bytes())
        self._new: list[Utterance] = []
        self._saved = time.monotonic()

    def of(self, name: str) -> dict:
        return self.recordings.setdefault(name, {"clips": 0, "finished": False, "skipped": []})

    def add(self, utterance: Utterance) -> None:
        self._new.append(utterance)

    def save_if_due(self) -> None:
        if time.monotonic() - self._saved > _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        if self._new or not self._manifest.exists():
            old = read_text(self._manifest).rstrip() if self._manifest.exists() else ""
            # A run that was killed between the two writes makes its last clips again.
            lines = [manifest_line(each, self.folder) for each in self._new if each.audio.name not in old]
            atomic.write_text(self._manifest, "".join([old, "\n" * bool(old), *lines]))
        atomic.write_text(self._progress, json.dumps(self.recordings))
        self._new, self._saved = [], time.monotonic()
