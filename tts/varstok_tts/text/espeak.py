"""One espeak that every thread shares."""

import atexit
import os
import re
import shutil
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from varstok.errors import VarstokError

if TYPE_CHECKING:
    from phonemizer.backend.espeak.wrapper import EspeakWrapper

# espeak overflows its buffers on longer words and clauses, and drops sounds.
# Only Latin letters may reach it: some others switch it to another language for good.
WORD = re.compile(r"(?=['-]{0,39}[a-zA-Z0-9])[a-zA-Z0-9é'-]{1,40}")
MAX_WORDS = 60

# espeak takes these two for the article and the pronoun, and reads the other letters by name.
_LETTER_NAMES = {"A": "eigh", "I": "eye"}
_MAX_REPEATS = 3  # of one letter; espeak drops any more
_ROMAN_PREFIX = "ɹ_ˌoʊ_m_ə_n_ "  # espeak announces "vi" as "roman six"
# There espeak reads its path's UTF-8 bytes in the system's code page, and ends the process if it finds no data.
_NEEDS_ASCII_PATH = sys.platform == "win32"

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def read(words: list[str]) -> list[list[str]]:
    """Symbols in espeak's own groups: it joins some words, such as "of the", and splits others."""
    for index in range(_MAX_REPEATS, len(words)):
        if len(words[index]) == 1 and set(words[index - _MAX_REPEATS : index]) == {words[index]}:
            return read(words[:index]) + read(words[index:])
    with _lock:
        spoken = _espeak().text_to_phonemes(" ".join(_LETTER_NAMES.get(word, word.lower()) for word in words))
    spoken = re.sub(r"\(.*?\)", "", spoken.replace(_ROMAN_PREFIX, ""))
    return [symbols for group in spoken.split() if (symbols := re.findall("[^_]+", group))]


@cache
def _espeak() -> "EspeakWrapper":
    import espeakng_loader
    from phonemizer.backend.espeak.wrapper import EspeakWrapper

    EspeakWrapper.set_library(espeakng_loader.get_library_path())
    data = Path(espeakng_loader.get_data_path()).resolve()
    EspeakWrapper.set_data_path(str(_at_ascii_path(data) if _NEEDS_ASCII_PATH else data))
    espeak = EspeakWrapper()
    espeak.set_voice("en-us")
    return espeak


def _at_ascii_path(data: Path) -> Path:
    """`data`, or a copy that lasts as long as the process. Short names will not do: phonemizer expands them."""
    if str(data).isascii():
        return data
    # The temporary folder is usually under the user's name too.
    for place in filter(None, [tempfile.gettempdir(), os.environ.get("PROGRAMDATA"), os.environ.get("PUBLIC")]):
        if str(folder := Path(place).resolve()).isascii():
            try:
                scratch = Path(tempfile.mkdtemp(prefix="varstok-", dir=folder))
                atexit.register(shutil.rmtree, scratch, ignore_errors=True)
                return Path(shutil.copytree(data, scratch / data.name))
            except OSError:
                continue
    raise VarstokError(f"espeak cannot open {data}; set TEMP to a folder whose path has only ASCII characters")
