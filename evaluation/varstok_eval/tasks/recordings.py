"""Finding the recordings to evaluate on, and another system's outputs for them."""

import unicodedata
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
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


def match_outputs(folder: Path, ids: Sequence[str]) -> dict[str, Path | None]:
    """Each id's file in any audio format: at the id's own path, or else anywhere under a name that no other has."""
    by_path: dict[str, Path] = {}
    by_name = defaultdict(list)
    for path in sorted(find_audio(folder), key=lambda path: path.suffix.lower() == ".wav"):
        name = PurePosixPath(_composed(path.relative_to(folder).as_posix()))
        by_path[str(name)] = by_path[str(name.with_suffix(""))] = path
        by_name[name.stem].append(path)
    names = {name: PurePosixPath(_composed(name)) for name in ids}
    uses = Counter(name.name for name in names.values())

    def match(name: PurePosixPath) -> Path | None:
        unique = uses[name.name] == len(by_name[name.name]) == 1
        return by_path.get(str(name), by_name[name.name][0] if unique else None)

    outputs = {written: match(name) for written, name in names.items()}
    if not any(outputs.values()):
        raise VarstokError(f"{folder} holds none of the expected outputs; name them like {ids[0]}.wav")
    return outputs


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)
