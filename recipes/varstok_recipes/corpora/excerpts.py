"""Parts of long recordings as files of their own, which is what training reads."""

import hashlib
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from torch import Tensor
from tqdm import tqdm

from varstok.audio.reading import read_audio
from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok_recipes.corpora.corpus import Corpus, Utterance
from varstok_recipes.corpora.layouts.folders import MADE_HERE

_OVERRUN_SECONDS = 0.5


def cut_excerpts(corpus: Corpus, folder: Path) -> Corpus:
    """The corpus with a file in `folder` for each utterance that has a `start`. Files that are there are reused."""
    recordings = defaultdict(list)
    for utterance in corpus.utterances:
        if utterance.start is not None:
            recordings[utterance.audio].append(utterance)
    if not recordings:
        return corpus
    result, clips = Corpus(skipped=[*corpus.skipped], layouts=corpus.layouts), {}
    for audio, parts in tqdm(recordings.items(), desc="cutting", unit="recording", delay=1):
        name, decoded = recording_name(audio), None
        for part in parts:
            path = folder / f"{name}-{part.start}-{part.seconds}.flac"
            try:
                if not path.exists():
                    decoded = decoded or read_audio(audio)
                    write_clip(path, _excerpt(part, *decoded), decoded[1])
                clips[part.id] = replace(part, audio=path, start=None)
            except VarstokError as error:
                result.skip(f"{audio} at {part.start} s", error)
    result.utterances = [
        clips.get(each.id, each) for each in corpus.utterances if each.start is None or each.id in clips
    ]
    return result


def recording_name(audio: Path) -> str:
    """The name that a recording's clips share. Moving the recording keeps it, and editing the recording changes it."""
    with audio.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return f"{''.join(each if each.isalnum() else '_' for each in audio.stem)[:40]}-{digest[:10]}"


def write_clip(path: Path, waveform: Tensor, rate: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    (path.parent / MADE_HERE).touch()
    write_audio(path, waveform / max(1.0, float(waveform.abs().max())), rate)


def _excerpt(part: Utterance, waveform: Tensor, rate: int) -> Tensor:
    start, length = part.start or 0.0, len(waveform) / rate
    end = length if part.seconds is None else start + part.seconds
    excerpt = waveform[round(start * rate) : round(end * rate)]
    if end > length + _OVERRUN_SECONDS or not len(excerpt):
        raise VarstokError(f"it is empty, or goes on after the recording's {length:.1f} s; check its times")
    return excerpt
