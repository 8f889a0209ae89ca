"""Lists of zero-shot cases, in the layouts of seed-tts-eval, F5-TTS and UniCATS, and their clips' transcripts."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from varstok.audio.finding import find_audio
from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text, resolve_path

# A clip's transcript, in the files that corpora keep beside their audio.

TEXT_SUFFIXES = (".normalized.txt", ".txt", ".TXT", ".lab", ".original.txt")


def text_beside(clip: Path) -> str | None:
    beside = next(filter(Path.is_file, map(clip.with_suffix, TEXT_SUFFIXES)), None)
    return " ".join(read_text(beside).split()) if beside else None


def chapter_files(folder: Path) -> list[Path]:
    """LibriSpeech keeps all of a chapter's texts in one."""
    return sorted(folder.glob("[!.]*.trans.txt"))


def chapter_texts(file: Path) -> dict[str, str]:
    lines = (line.split() for _, line in numbered_lines(read_text(file)))
    return {name: " ".join(words) for name, *words in lines}


# The lists.

MAX_BYTES = 64 << 20
MAX_CASES = 100_000
MAX_ID_BYTES = 200

_LAYOUTS = "`id|prompt text|prompt audio|text`, F5-TTS's six columns with tabs, or `target_id prompt_id`"


@dataclass(frozen=True)
class Case:
    id: str  # safe as a file name, and unique even where names ignore case
    text: str
    prompt_audio: Path
    prompt_text: str | None = None
    recording: Path | None = None  # a person saying `text`


@dataclass(frozen=True)
class TestList:
    __test__ = False  # not a class for pytest to collect

    cases: list[Case]
    problems: list[str]  # one for each line that gave no case


def read_test_list(path: str | Path, corpus: str | Path | None = None) -> TestList:
    """Read a list in any of the three layouts. `corpus` is the LibriTTS or LibriSpeech folder that ids refer to."""
    path = Path(path)
    lines = [(number, line) for number, line in numbered_lines(read_text(path, MAX_BYTES)) if line[0] != "#"]
    if len(lines) > MAX_CASES:
        raise VarstokError(f"{path} is over the limit of {MAX_CASES:,} cases; split it")
    parse = _Parser(path, corpus).for_layout([line for _, line in lines])
    cases, problems = [], []
    first_lines: dict[str, int] = {}
    for number, line in lines:
        try:
            case = parse(line)
            _check(case)
            first = first_lines.setdefault(unicodedata.normalize("NFC", case.id).casefold(), number)
            if first != number:
                raise VarstokError(f"the id {case.id!r} is also on line {first}; rename one")
            cases.append(case)
        except VarstokError as error:
            problems.append(f"{path}, line {number}: {error}")
    if not cases:
        raise VarstokError(f"no line can be used: {problems[0]}")
    return TestList(cases, problems)


def _check(case: Case) -> None:
    if case.id[:1] in ("", ".") or re.search(r"[/\\:\x00-\x1f]", case.id) or len(case.id.encode()) > MAX_ID_BYTES:
        raise VarstokError(f"the id {case.id[:60]!r} cannot be a file name; use letters, digits, - and _")
    if not case.text:
        raise VarstokError("the text is empty; give the words to speak")


class _Parser:
    def __init__(self, path: Path, corpus: str | Path | None):
        self.path = path
        self.folder = path.absolute().parent
        self.corpus = corpus

    def for_layout(self, lines: list[str]) -> Callable[[str], Case]:
        """The parser for the layout that most lines have."""
        votes = Counter(filter(None, map(self._guess, lines)))
        if not votes:
            raise VarstokError(f"{self.path} holds no cases; write each line as {_LAYOUTS}")
        [(parse, _)] = votes.most_common(1)
        if parse != self.seed_tts and not self.clips:
            raise VarstokError(
                f"{self.path} names clips by id, and {self.corpus or self.folder} has no audio; "
                "give the LibriTTS or LibriSpeech folder as the corpus"
            )
        return parse

    def _guess(self, line: str) -> Callable[[str], Case] | None:
        if line.count("\t") == 5:
            return self.f5_tts
        if "|" in line:
            return self.seed_tts
        return self.unicats if len(line.split()) == 2 else None

    def seed_tts(self, line: str) -> Case:
        fields = [field.strip() for field in line.split("|")]
        if len(fields) not in (4, 5):
            raise VarstokError(f"it has {len(fields)} fields; write id|prompt text|prompt audio|text[|recording]")
        name, prompt_text, prompt, text, recording = [*fields, ""][:5]
        try:
            recorded = resolve_path(recording, self.folder) if recording else None
        except VarstokError:  # speaking does not need it, and whatever does names it when it fails to read it
            recorded = self.folder / recording
        return Case(name.removesuffix(".wav"), text, resolve_path(prompt, self.folder), prompt_text or None, recorded)

    def f5_tts(self, line: str) -> Case:
        fields = [field.strip() for field in line.split("\t")]
        if len(fields) != 6:
            raise VarstokError(
                f"it has {len(fields)} columns; write the prompt's id, seconds and text, then the target's"
            )
        prompt, _, prompt_text, name, _, text = fields
        return Case(name, text, self._clip(prompt), prompt_text or None, self.clips.get(name))

    def unicats(self, line: str) -> Case:
        if len(line.split()) != 2:
            raise VarstokError(f"it has {len(line.split())} fields; write target_id prompt_id")
        target, prompt = map(self._clip, line.split())
        return Case(target.stem, _transcript(target), prompt, _transcript(prompt) or None, target)

    @cached_property
    def clips(self) -> dict[str, Path]:
        return {clip.stem: clip for clip in find_audio(Path(self.corpus or self.folder).absolute())}

    def _clip(self, name: str) -> Path:
        if name not in self.clips:
            raise VarstokError(
                f"there is no clip {name[:60]!r} under {self.corpus or self.folder}; give the corpus that holds it"
            )
        return self.clips[name]


def _transcript(clip: Path) -> str:
    chapters = (chapter_texts(file).get(clip.stem) for file in chapter_files(clip.parent))
    return text_beside(clip) or next(filter(None, chapters), "")
