"""The one reader of text files: prose, lists, manifests, lexicons and configs."""

import codecs
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

from varstok.errors import VarstokError

MAX_BYTES = 256 << 20

_ENCODINGS, _UTF_16 = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be"]
# Almost any bytes would pass for Chinese in UTF-16, so with no byte-order mark it needs three Latin letters in a row.
_WIDE_LETTERS = re.compile(rb"([ -~]\0){3}")
_CONTROLS = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_DAMAGED_UNICODE = re.compile("^(ÿþ|þÿ|ï»¿)|â€|Ã[¡-º]")  # as Windows-1252 shows it
_LINE_END = re.compile("\r\r\n|\r\n?")


def read_text(path: str | Path, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with `\\n` line ends and no byte-order mark."""
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # a pipe has none
            content = file.read(max_bytes + 1) if size <= max_bytes else b""
    except (OSError, ValueError) as error:
        raise VarstokError(f"cannot read {path}: {getattr(error, 'strerror', error)}; check the path") from error
    if max(size, len(content)) > max_bytes:
        raise VarstokError(f"{path} is larger than the limit of {max_bytes:,} bytes; split it")
    return decode_text(content, path)


def decode_text(content: bytes, source: object = "the text") -> str:
    """What `read_text` does, for bytes that came from an archive or an upload."""
    from charset_normalizer import from_bytes

    encodings = _UTF_16 if _WIDE_LETTERS.search(content, 0, 4096) else _ENCODINGS
    # The library would pass over UTF-8 that is rich in symbols or mixes alphabets, so no reading is too odd for it.
    readings = from_bytes(content, threshold=math.inf, cp_isolation=encodings, preemptive_behaviour=False)
    reading = min(readings, key=lambda each: each.encoding == "cp1252", default=None)
    text = str(reading).rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if reading is None or (reading.encoding == "cp1252" and (reading.chaos >= 1 or _DAMAGED_UNICODE.search(text))):
        raise VarstokError(f"{source} is not text in UTF-8, UTF-16 or Windows-1252, or mixes them; save it as UTF-8")
    if len(_CONTROLS.findall(text, 0, 4096)) > 4 + min(len(text), 4096) // 20:
        raise VarstokError(f"{source} is not a plain text file; save it as UTF-8 text")
    return _tidied(text)


def read_arriving(pipe: BufferedIOBase, source: object) -> Iterator[str]:
    """A pipe's UTF-8 text as it arrives, with the line ends of `read_text`."""
    decoder, held, size = codecs.getincrementaldecoder("utf-8")(), "", 0
    while True:
        block = pipe.read1(1 << 16)
        if (size := size + len(block)) > MAX_BYTES:
            raise VarstokError(f"{source} is larger than the limit of {MAX_BYTES:,} bytes; split it")
        try:
            text = held + decoder.decode(block, final=not block)
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:
            raise VarstokError(f"{source} is not UTF-8 text; convert it, or give the file by its name")
        ended = text.rstrip("\r") if block else text  # the line end may go on
        held = text[len(ended) :]
        if ended := _tidied(ended):
            yield ended
        if not block:
            return


def _tidied(text: str) -> str:
    # Marks are removed everywhere, since files joined with `cat` carry them in the middle.
    return _LINE_END.sub("\n", text.replace("\ufeff", ""))


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number in the file."""
    return [(number, line) for number, raw in enumerate(text.split("\n"), 1) if (line := raw.strip())]


def resolve_path(written: str, folder: Path) -> Path:
    """The file that a list or manifest in `folder` names, whichever system's slashes and accents it was typed with."""
    slashed = written.replace("\\", "/")
    spellings = dict.fromkeys([written, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))])
    for spelling in spellings:
        try:
            if (folder / spelling).is_file():
                return folder / spelling
        except OSError:  # a name too long for the file system, or a folder that may not be entered
            continue
    raise VarstokError(f"there is no file {written[:200]!r} in {folder}; check the path")


def relative_path(path: Path, folder: Path) -> str:
    """How a file in `folder` names `path`. It is absolute only for another drive."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:
        return path.resolve().as_posix()
