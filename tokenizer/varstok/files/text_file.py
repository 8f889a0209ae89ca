"""The one reader of text files: prose, lists, manifests, lexicons and configs."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from io import BufferedIOBase, BytesIO
from pathlib import Path

from varstok.errors import VarstokError

MAX_BYTES = 256 << 20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = re.compile("[\x00-\x08\x0e-\x1a\x1c-\x1f]")
_LINE_END = re.compile("\r\r\n|\r\n?")
_ODD_PAIR = re.compile(r"[¤¦¨¬¯¸][^\x00-\x7f]|[^\x00-\x7f][¤¦¨¬¯¸]")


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
    """What `read_text` does, for bytes that came from a pipe or an upload."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(content, source)
    except UnicodeError as error:
        raise VarstokError(f"{source} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8") from error
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if len(_CONTROLS.findall(text, 0, 4096)) > 4 + min(len(text), 4096) // 20:
        raise VarstokError(f"{source} is not a plain text file; save it as UTF-8 text")
    # Marks are removed everywhere, since files joined with `cat` carry them in the middle.
    return _LINE_END.sub("\n", text.replace("\ufeff", ""))


def read_arriving(pipe: BufferedIOBase, source: object) -> Iterator[str]:
    """What `decode_text` makes of a pipe's bytes. UTF-8 is yielded as it arrives, and other encodings at the end."""
    decoder, content = codecs.getincrementaldecoder("utf-8")(), bytearray()
    given, held = 0, ""
    while len(content) < MAX_BYTES and (block := pipe.read1(1 << 16)):
        content += block
        try:
            text = held + decoder.decode(block).replace("\ufeff", "")
        except UnicodeDecodeError:
            break
        if _CONTROLS.search(text):  # as in UTF-16
            break
        ended = text.rstrip("\r")  # the line end may go on
        held = text[len(ended) :]
        if ended := _LINE_END.sub("\n", ended):
            given += len(ended)
            yield ended
    else:
        pipe = BytesIO()  # a terminal would wait for a second end of input
    yield decode_text(bytes(content) + pipe.read(max(0, MAX_BYTES - len(content))), source)[given:]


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


def _decode_unmarked(content: bytes, source: object) -> str:
    even, odd = content[0:4096:2].count(0), content[1:4096:2].count(0)
    if abs(even - odd) * 8 > min(len(content), 4096):
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        readable = content.decode(errors="ignore")
        if len(readable) - len(readable.encode("ascii", "ignore")) >= len(content) - len(readable.encode()):
            line = content.count(b"\n", 0, error.start) + 1
            raise VarstokError(
                f"{source}, line {line}: a stray byte in UTF-8 text; retype it, and save it as UTF-8"
            ) from error
        text = content.decode("cp1252")
    # Cyrillic, Greek and East Asian code pages also decode as Windows-1252, but into runs of accents and odd signs.
    if sum(map(len, re.findall(r"[^\x00-\x7f\xa0]{4,}", text))) * 5 > len(text) or _ODD_PAIR.search(text):
        raise UnicodeError("another code page")
    return text
