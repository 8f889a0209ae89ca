"""ARCH's four speech corpora, read as they are distributed."""

import json
import re
from collections.abc import Callable
from pathlib import Path

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text
from varstok_eval.tasks.arch.task import Example, Task, given_split, leave_one_out, random_split, rotating_folds

RAVDESS_EMOTIONS = ("neutral", "calm", "happy", "sad", "angry", "fearful", "disgust", "surprised")
AUDIO_MNIST_FOLDS = (
    (4, 11, 12, 15, 21, 27, 31, 41, 44, 47, 50, 59),
    (5, 13, 18, 22, 26, 32, 33, 42, 45, 51, 52, 60),
    (1, 6, 7, 16, 19, 23, 28, 34, 35, 46, 53, 56),
    (2, 8, 9, 17, 24, 29, 36, 37, 39, 48, 54, 57),
    (3, 10, 14, 20, 25, 30, 38, 40, 43, 49, 55, 58),
)
SLURP_PARTS = ("train", "devel", "test")


def read_emovo(folder: Path) -> Task:
    named = _named(folder, r"(dis|gio|neu|pau|rab|sor|tri)-([fm][123])-\w+", "EMOVO", "f1/dis-f1-b1.wav")
    return Task("emovo", "EMOVO", [Example(name[0], path, name[1], name[2]) for name, path in named], leave_one_out)


def read_ravdess(folder: Path) -> Task:
    """RAVDESS's audio-only speech files. Song is left out."""
    named = _named(folder, r"03-01-0([1-8])(-\d\d){4}", "RAVDESS", "Actor_01/03-01-01-01-01-01-01.wav")
    examples = [Example(name[0], path, RAVDESS_EMOTIONS[int(name[1]) - 1]) for name, path in named]
    return Task("ravdess", "RAVDESS", examples, random_split)


def read_audio_mnist(folder: Path) -> Task:
    named = _named(folder, r"(\d)_(0[1-9]|[1-5]\d|60)_\d+", "AudioMNIST", "data/01/0_01_0.wav")
    fold_of = {speaker: str(fold) for fold, speakers in enumerate(AUDIO_MNIST_FOLDS) for speaker in speakers}
    examples = [Example(name[0], path, name[1], fold_of[int(name[2])]) for name, path in named]
    return Task("audio_mnist", "AudioMNIST", examples, rotating_folds)


def read_slurp(folder: Path) -> Task:
    """SLURP's repository with its audio downloaded, or ARCH's flat copy. Every real recording is an example."""
    lists = _slurp_folder(folder, ("dataset/slurp", "."), "train.jsonl")
    audio = _slurp_folder(folder, ("audio", "scripts/audio", "."), "slurp_real") / "slurp_real"
    examples = []
    for part in SLURP_PARTS:
        path = lists / f"{part}.jsonl"
        for number, line in numbered_lines(read_text(path)):
            try:
                sentence = json.loads(line)
                names = [recording["file"] for recording in sentence["recordings"]]
                examples += [Example(Path(name).stem, audio / name, str(sentence["intent"]), part) for name in names]
            except (ValueError, KeyError, TypeError) as error:
                raise VarstokError(f"{path}, line {number} is not a SLURP entry; download the file again") from error
    return Task("slurp", "SLURP", examples, given_split)


READERS: dict[str, Callable[[Path], Task]] = {
    "emovo": read_emovo,
    "ravdess": read_ravdess,
    "audio_mnist": read_audio_mnist,
    "slurp": read_slurp,
}


def _named(folder: Path, pattern: str, corpus: str, sample: str) -> list[tuple[re.Match[str], Path]]:
    # Some copies hold each file twice, which would put test clips in the training set.
    files = {path.stem.lower(): path for path in find_audio(folder)}
    named = [(name, files[stem]) for stem in sorted(files) if (name := re.fullmatch(pattern, stem))]
    if not named:
        raise VarstokError(f"{folder} does not hold {corpus}; give the unpacked corpus, with files like {sample}")
    return named


def _slurp_folder(folder: Path, places: tuple[str, ...], name: str) -> Path:
    for place in places:
        if (folder / place / name).exists():
            return folder / place
    raise VarstokError(f"{folder} has no {places[0]}/{name}; give SLURP's repository, with its audio downloaded")
