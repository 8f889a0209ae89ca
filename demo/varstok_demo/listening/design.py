"""Draws a test's samples from folders of outputs, and removes what could give a system away."""

import hashlib
import io
import random
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import soundfile
from torch import Tensor

from varstok.audio.finding import find_audio
from varstok.audio.reading import read_audio, resample
from varstok.errors import VarstokError
from varstok_demo.listening.store import SampleAudio, Store
from varstok_tts.lists.cases import read_test_list

LEVEL = 10 ** (-26 / 20)
MAX_CLIP_SECONDS = 120


class Sample(NamedTuple):
    name: str
    prompt: Path | None
    outputs: dict[str, Path]  # by system


def draw_samples(
    systems: Sequence[str], prompt_source: Path | None, count: int, seed: int, corpus: Path | None = None
) -> list[Sample]:
    """Draw from the names that every system has. `prompt_source` is a folder, or a test list of `corpus`."""
    outputs = {system: _audio_by_name(folder) for system, folder in _named_folders(systems).items()}
    names = set.intersection(*(set(files) for files in outputs.values()))
    if not names:
        raise VarstokError("the folders share no audio file name; give each system's outputs the same names")
    if uneven := set().union(*outputs.values()) - names:
        warnings.warn(f"left out {len(uneven)} samples that some system lacks, such as {min(uneven)}", stacklevel=2)

    prompts = _prompts(prompt_source, corpus) if prompt_source else {}
    if not prompt_source:
        warnings.warn("with no --list or --prompts, listeners rate naturalness only", stacklevel=2)
    elif not names & prompts.keys():
        raise VarstokError(f"{prompt_source} has no prompt for outputs such as {min(names)}; their names must match")
    elif unprompted := names - prompts.keys():
        warnings.warn(f"left out {len(unprompted)} samples with no prompt, such as {min(unprompted)}", stacklevel=2)
        names -= unprompted

    drawn = sorted(random.Random(seed).sample(sorted(names), min(count, len(names))))
    return [Sample(name, prompts.get(name), {system: outputs[system][name] for system in outputs}) for name in drawn]


def open_test(database: Path, samples: list[Sample]) -> Store:
    """Start a test of `samples`, or go on with the one in `database` if it is the same test."""
    fingerprint = _fingerprint(samples)
    if not database.exists():
        return Store.create(database, fingerprint, _blind_audio(samples))
    store = Store(database)
    if store.fingerprint != fingerprint:
        raise VarstokError(
            f"{database} holds a test of other audio; leave out the folders to go on with it, "
            "or give a new --database to start another"
        )
    return store


def _named_folders(systems: Sequence[str]) -> dict[str, Path]:
    folders = {}
    for system in systems:
        name, _, path = system.partition("=")
        if Path(system).is_dir() or not (name and path):
            name, path = Path(system).resolve().name, system
        if not Path(path).is_dir():
            raise VarstokError(f"{path} is not a folder; give one folder of audio for each system")
        if name in folders:
            raise VarstokError(f"two systems are called {name}; name them as NAME=FOLDER")
        folders[name] = Path(path)
    return dict(sorted(folders.items()))


def _audio_by_name(folder: Path) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in find_audio(folder):
        name = path.relative_to(folder).with_suffix("").as_posix()
        if files.setdefault(name, path) != path:
            raise VarstokError(f"{files[name]} and {path} are the same sample; remove one")
    if not files:
        raise VarstokError(f"{folder} holds no audio; give a folder of audio files")
    return files


def _prompts(source: Path, corpus: Path | None) -> dict[str, Path]:
    if source.is_dir():
        return _audio_by_name(source)
    test_list = read_test_list(source, corpus)
    for problem in test_list.problems:
        warnings.warn(problem, stacklevel=2)
    return {case.id: case.prompt_audio for case in test_list.cases}


def _fingerprint(samples: list[Sample]) -> str:
    digest = hashlib.sha256()
    for sample in samples:
        digest.update(repr([sample.name, *sample.outputs]).encode())
        for path in filter(None, [sample.prompt, *sample.outputs.values()]):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _blind_audio(samples: list[Sample]) -> Iterator[SampleAudio]:
    for sample in samples:
        clips = {system: _read_clip(path) for system, path in sample.outputs.items()}
        highest_rate = max(rate for _, rate in clips.values())
        speech = {system: _plain_wav(resample(*clip, highest_rate), highest_rate) for system, clip in clips.items()}
        yield SampleAudio(sample.name, _plain_wav(*_read_clip(sample.prompt)) if sample.prompt else None, speech)


def _read_clip(path: Path) -> tuple[Tensor, int]:
    waveform, rate = read_audio(path)
    if len(waveform) > MAX_CLIP_SECONDS * rate:
        raise VarstokError(f"{path} is over {MAX_CLIP_SECONDS} s long; give listeners shorter clips")
    return waveform, rate


def _plain_wav(waveform: Tensor, rate: int) -> bytes:
    """16-bit WAV with no tags, at one level, since listeners favour the louder clip."""
    waveform = waveform - waveform.mean()
    level = waveform.square().mean().sqrt().clamp(min=1e-4)
    gain = min(LEVEL / level, 0.99 / waveform.abs().max())
    wav = io.BytesIO()
    soundfile.write(wav, (waveform * gain).numpy(), rate, "PCM_16", format="WAV")
    return wav.getvalue()
