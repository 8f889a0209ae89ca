"""Finding the recordings to evaluate on, and another system's outputs for them."""

import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok_tts.lists.cases import Case, read_test_list


@dataclass(frozen=True)
class Recording:
    id: str
    audio: Path
    text: str = ""
    prompt: Path | None = None
    """Another clip of its speaker, where a list gives one."""

    def as_case(self) -> Case:
        return Case(self.id, self.text, self.prompt or self.audio, recording=self.audio)


def find_recordings(source: Path, corpus: Path | None = None) -> tuple[list[Recording], list[str]]:
    """The audio under a folder or the recordings of a test list, and why any line of the list was skipped."""
    if source.is_dir():
        names = {path: path.relative_to(source) for path in find_audio(source)}
        uses = Counter(name.with_suffix("") for name in names.values())
        ids = {path: name if uses[name.with_suffix("")] > 1 else name.with_suffix("") for path, name in names.items()}
        found, skipped = [Recording(name.as_posix(), path) for path, name in ids.items()], []
    else:
        listed = read_test_list(source, corpus)
        found = [
            Recording(case.id, case.recording, case.text, case.prompt_audio) for case in listed.cases if case.recording
        ]
        skipped = listed.problems + [f"{case.id} has no recording" for case in listed.cases if not case.recording]
    if not found:
        raise VarstokError(f"{source} holds no recordings; give a folder of audio, or a test list that names them")
    warn_skipped(skipped)
    return found, skipped


def warn_skipped(skipped: list[str]) -> None:
    if skipped:
        warnings.warn(f"{len(skipped)} skipped and listed in the report, the first: {skipped[0]}", stacklevel=2)


def match_outputs(folder: Path, ids: Sequence[str], given: Iterable[Path | None] = ()) -> dict[str, Path | None]:
    """Each id's file in any audio format. The test's own audio, which is `given`, is never an output.

    A file lies at its id's own path, or in `folder` under a name that no other id has. Only if none does are they
    sought in subfolders, which may well be other systems'.
    """
    own = {path.resolve() for path in given if path}
    by_path: dict[str, Path] = {}
    by_name = defaultdict(list)
    for path in sorted(find_audio(folder), key=lambda path: path.suffix.lower() == ".wav"):
        if path.resolve() not in own:
            name = PurePosixPath(_composed(path.relative_to(folder).as_posix()))
            by_path[str(name)] = by_path[str(name.with_suffix(""))] = path
            by_name[name.stem].append(path)
    names = {name: PurePosixPath(_composed(name)) for name in ids}
    uses = Counter(name.name for name in names.values())

    def near(name: PurePosixPath) -> Path | None:
        return by_path.get(str(name), by_path.get(name.name) if uses[name.name] == 1 else None)

    def deep(name: PurePosixPath) -> Path | None:
        return by_name[name.name][0] if uses[name.name] == len(by_name[name.name]) == 1 else None

    match = near if any(map(near, names.values())) else deep
    return {written: match(name) for written, name in names.items()}


def no_outputs(folder: Path, example: str) -> VarstokError:
    return VarstokError(f"{folder} holds none of the expected outputs; name them like {example}.wav")


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
