"""Classification tasks: ARCH's four speech corpora, and any labelled audio."""

import json
import os
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text, resolve_path
from varstok.imports import needs_extra
from varstok_eval.reports.paths import short_name

ARCH_SEED = 42
RAVDESS_EMOTIONS = ("neutral", "calm", "happy", "sad", "angry", "fearful", "disgust", "surprised")
AUDIO_MNIST_FOLDS = (
    (4, 11, 12, 15, 21, 27, 31, 41, 44, 47, 50, 59),
    (5, 13, 18, 22, 26, 32, 33, 42, 45, 51, 52, 60),
    (1, 6, 7, 16, 19, 23, 28, 34, 35, 46, 53, 56),
    (2, 8, 9, 17, 24, 29, 36, 37, 39, 48, 54, 57),
    (3, 10, 14, 20, 25, 30, 38, 40, 43, 49, 55, 58),
)
SLURP_PARTS = ("train", "devel", "test")
VERSION = 1
PARTS = ("train", "validation", "valid", "val", "dev", "devel", "test")


@dataclass(frozen=True)
class Example:
    """A labelled clip. `group` is what a split goes by: a speaker, a fold or the name of a part."""

    id: str
    audio: Path
    label: str
    group: str = ""


# The indices of the training examples and of the test examples. The others are held out for validation.
Fold = tuple[list[int], list[int]]


@dataclass(frozen=True)
class Task:
    name: str
    title: str
    examples: list[Example]
    split: Callable[[list[str]], list[Fold]]
    skipped: list[str] = field(default_factory=list)

    def folds(self) -> list[Fold]:
        return self.split([example.group for example in self.examples])

    def limited(self, per_class: int) -> "Task":
        """The task with only the first examples of each label in each group."""
        seen: Counter[tuple[str, str]] = Counter()
        kept = []
        for example in self.examples:
            seen[example.label, example.group] += 1
            if seen[example.label, example.group] <= per_class:
                kept.append(example)
        return replace(self, examples=kept)

    def shuffled(self, seed: int) -> "Task":
        labels = np.random.default_rng(seed).permutation([example.label for example in self.examples]).tolist()
        return replace(self, examples=[replace(e, label=label) for e, label in zip(self.examples, labels, strict=True)])


def random_split(groups: list[str]) -> list[Fold]:
    """One fold, with a fifth for the test, and a fifth of the rest for validation."""
    rest, test = _hold_out(list(range(len(groups))), 0.2)
    return [(_hold_out(rest, 0.2)[0], test)]


def given_split(groups: list[str]) -> list[Fold]:
    return [(_members(groups, {"train"}), _members(groups, {"test"}))]


def leave_one_out(groups: list[str]) -> list[Fold]:
    """Each group is tested in turn, with a tenth of the others for validation."""
    names = set(groups)
    return [(_hold_out(_members(groups, names - {name}), 0.1)[0], _members(groups, {name})) for name in sorted(names)]


def rotating_folds(groups: list[str]) -> list[Fold]:
    """Each group is tested in turn, with the next for validation."""
    names = sorted(set(groups))
    turns = zip(names, names[1:] + names[:1], strict=True)
    return [(_members(groups, set(names) - {test, held}), _members(groups, {test})) for test, held in turns]


def _members(groups: list[str], wanted: set[str]) -> list[int]:
    return [index for index, group in enumerate(groups) if group in wanted]


def _hold_out(indices: list[int], share: float) -> tuple[list[int], list[int]]:
    with needs_extra("eval"):
        from sklearn.model_selection import train_test_split

    if len(indices) < 2:
        return [], indices
    kept, held = train_test_split(indices, test_size=share, random_state=ARCH_SEED)
    return kept, held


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


def read_labelled_manifest(path: Path, label: str) -> Task:
    """Any labelled audio as a task: JSON Lines with `audio`, a label and perhaps `split`."""
    examples: dict[Path, Example] = {}
    skipped = []
    for number, line in numbered_lines(read_text(path)):
        try:
            entry = json.loads(line)
        except (ValueError, RecursionError):
            entry = None
        if isinstance(entry, dict) and entry.get("version", VERSION) != VERSION:
            raise VarstokError(f"{path}, line {number} has version {entry['version']!r}; upgrade varstok")
        try:
            example = _example(entry, label, path.parent)
            if examples.setdefault(example.audio, example) is not example:
                raise VarstokError("its audio was listed before")
        except VarstokError as error:
            skipped.append(f"{path}, line {number}: {error}")
    if not examples:
        cause = skipped[0] if skipped else f"{path} is empty"
        raise VarstokError(f'{cause}; write lines like {{"audio": "a.wav", "{label}": "yes"}}, or choose a --label')
    groups = {example.group for example in examples.values()}
    if "" in groups and len(groups) > 1:
        raise VarstokError(f"only some lines of {path} have a split; give one on all lines or on none")
    return Task("manifest", path.stem, list(examples.values()), random_split if "" in groups else given_split, skipped)


def _example(entry: object, label: str, folder: Path) -> Example:
    if not isinstance(entry, dict):
        raise VarstokError("it is not a JSON object")
    audio, value, part = (_text(entry.get(key)) for key in ("audio", label, "split"))
    if not audio or not value:
        raise VarstokError(f"it has no {label if audio else 'audio'!r}")
    if part and part.lower() not in PARTS:
        raise VarstokError(f"its split is {part[:40]!r}, not train, validation or test")
    name = unicodedata.normalize("NFC", " ".join(value.split()))
    return Example(_without_place(audio), resolve_path(audio, folder), name, part.lower())


def _without_place(audio: str) -> str:
    """An id. Files of different folders may share a name, so a hash stands for an absolute folder."""
    name = short_name(audio)
    return audio if name == Path(audio).as_posix() else f"{zlib.crc32(os.fsencode(audio)):08x}/{name}"


def _text(value: object) -> str:
    return "" if value is None else str(value).strip()
