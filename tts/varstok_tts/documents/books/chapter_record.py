"""What a folder of chapters remembers of its files: that they are ours, and which book's text they say."""

import hashlib
import json
import re
import zlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from heapq import nsmallest
from itertools import pairwise
from pathlib import Path

from varstok.errors import VarstokError
from varstok.files import atomic

VERSION = 2
OWN_FOLDER = ".varstok"
PARTS_FOLDER = Path(OWN_FOLDER, "parts")
SKETCH_SIZE = 16

_RECORD = Path(OWN_FOLDER, "chapters.json")
_PARAGRAPH_GAP_SECONDS = 0.6


def sentence_hashes(title: str, texts: Iterable[str]) -> set[int]:
    """Of a chapter. Its heading counts only if there is nothing else, since that may be renumbered or renamed."""
    sentences = {_bare(each) for text in texts for each in re.split(r"[.?!。।]|\n\s*\n", text)} - {""}
    heading = _bare(title[:200])
    return {zlib.crc32(each.encode()) for each in [each for each in sentences if each not in heading] or sentences}


def _bare(text: str) -> str:
    return re.sub(r"[\W_]", "", text)


@dataclass(frozen=True)
class Written:
    key: str
    """A hash of all that decides the file's content."""
    size: int
    parts: list[str]
    sha256: str = ""
    """Version 1 has none."""
    sketch: list[int] = field(default_factory=list)
    """The least of the hashes of its sentences, which are a fair sample of them."""

    def is_among(self, sentences: Collection[int]) -> bool:
        """Whether most of what the file says is."""
        return 2 * sum(each in sentences for each in self.sketch) > len(self.sketch)


@dataclass
class Record:
    folder: Path
    title: str = ""
    source: str | None = None
    """A hash of where the book's file was. It is empty for a pipe, and version 1 has none."""
    files: dict[str, Written] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Record":
        """Files that are gone are forgotten, and a damaged record is as good as none."""
        try:
            stored = json.loads((folder / _RECORD).read_bytes())
            version = stored["version"]
            if version in (1, VERSION):
                files = {name: Written(**each) for name, each in stored["files"].items() if Path(name).name == name}
                files = {name: each for name, each in files.items() if (folder / name).is_file()}
                if version == 1:
                    files = {name: replace(each, sketch=_sketch_of(folder, name, each)) for name, each in files.items()}
                return cls(folder, stored.get("title", ""), stored.get("source"), files)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return cls(folder)
        raise VarstokError(f"{folder / _RECORD} has version {version!r}, and {VERSION} is known; upgrade varstok")

    def save(self) -> None:
        files = {name: asdict(each) for name, each in self.files.items()}
        stored = {"version": VERSION, "title": self.title, "source": self.source, "files": files}
        atomic.write_text(self.folder / _RECORD, json.dumps(stored))

    def add(self, name: str, key: str, parts: list[str], sentences: set[int]) -> None:
        path, sketch = self.folder / name, nsmallest(SKETCH_SIZE, sentences)
        self.files[name] = Written(key, path.stat().st_size, parts, _sha256(path), sketch)

    def is_unchanged(self, name: str) -> bool:
        path, written = self.folder / name, self.files.get(name)
        if written is None or path.stat().st_size != written.size:
            return False
        return not written.sha256 or written.sha256 == _sha256(path)

    def is_of(self, title: str, source: str, sentences: Collection[int], stems: Collection[str]) -> bool:
        """Whether the files are of this book, before an edit. Two books may share a title, a heading or a page.

        So a book from another file must still say most of them, while the same file may have been rewritten.
        """
        chapters = {Path(name).stem: each for name, each in self.files.items()}
        said = sum(each.is_among(sentences) for each in chapters.values())
        named = [stem for stem in chapters if stem in stems]
        is_mostly_said, is_mostly_named = 2 * said > len(chapters), 2 * len(named) > len(chapters)
        is_same_file = bool(source) and source == self.source
        if title != self.title:
            return said == len(chapters) or (is_same_file and is_mostly_said)
        if self.source is None:
            is_unsketched = not any(each.sketch or stem.isdigit() for stem, each in chapters.items())
            return bool(title) or 2 * said >= len(chapters) or (is_unsketched and is_mostly_named)
        return is_mostly_said or (is_same_file and bool(title or said or is_mostly_named))


def _sketch_of(folder: Path, name: str, written: Written) -> list[int]:
    """Version 1 has no sketches, but the timings of its parts have the words."""
    texts = []
    for part in written.parts:
        with suppress(OSError, ValueError, KeyError):
            words = json.loads((folder / PARTS_FOLDER / f"{Path(part).name}.json").read_bytes())["timings"]
            pairs = pairwise([("", 0, 0), *words])
            texts += ["".join("\n\n" * (word[1] - last[2] > _PARAGRAPH_GAP_SECONDS) + word[0] for last, word in pairs)]
    return nsmallest(SKETCH_SIZE, sentence_hashes(Path(name).stem, texts))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
