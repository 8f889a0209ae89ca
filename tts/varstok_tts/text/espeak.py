"""One espeak for each language, which every thread shares."""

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

ENGLISH = "en-us"

# espeak overflows its buffers on longer words and clauses, and drops sounds.
# In English only Latin letters may reach it: some others switch it to another language for good.
WORD = re.compile(r"(?=['-]{0,39}[a-zA-Z0-9])[a-zA-Z0-9é'-]{1,40}")
ANY_WORD = re.compile(r"(?:[^\s,.?!;:—]|(?<=\d)[.,:](?=\d)){1,40}")
MAX_WORDS = 60

# espeak takes these two for the article and the pronoun, and reads the other letters by name.
_LETTER_NAMES = {"A": "eigh", "I": "eye"}
_MAX_REPEATS = 3  # of one letter; espeak drops any more
# espeak would read these as numbers, which is for our own rules to decide. What they leave are names or letters.
_ROMAN = re.compile(r"(?<![\w'])(?!xxx?\b|xl\b)(?=\w\w)(?:xl|x{0,3})(?:ix|iv|v?i{0,3})(?![\w])(?<=\w)")
_NAMES = {"xi": "shee", "vi": "vye"}
_TONAL = ("cmn", "hak", "my", "shn", "th", "vi", "yue")
# There espeak reads its path's UTF-8 bytes in the system's code page, and ends the process if it finds no data.
_NEEDS_ASCII_PATH = sys.platform == "win32"

_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


def read(words: list[str], language: str = ENGLISH) -> list[list[str]]:
    """Symbols in espeak's own groups: it joins some words, such as "of the", and splits others."""
    for index in range(_MAX_REPEATS, len(words)):
        if len(words[index]) == 1 and set(words[index - _MAX_REPEATS : index]) == {words[index]}:
            return read(words[:index], language) + read(words[index:], language)
    with _lock:
        if language.partition("-")[0] == "en":
            text = " ".join(_LETTER_NAMES.get(word, word.lower()) for word in words)
            spoken = _espeak(language).text_to_phonemes(_ROMAN.sub(_as_no_number, text))
        else:
            spoken = _in_any_script(" ".join(words), language)
    spoken = re.sub(r"\(.*?\)", "", spoken)
    return [symbols for group in spoken.split() if (symbols := re.findall("[^_]+", group))]


@cache
def languages() -> dict[str, str]:
    """Each code with its language's name."""
    with _lock:
        data, voices = Path(_espeak(ENGLISH).data_path), _espeak(ENGLISH).available_voices()

    def dictionary(identifier: str) -> str:
        settings = (data / "lang" / identifier).read_text(encoding="utf-8")
        named = re.findall(r"(?m)^dictionary\s+(\w+)", settings) or re.findall(r"(?m)^language\s+([a-z]+)", settings)
        return f"{named[0]}_dict"

    # A voice that comes without its dictionary would end the process, and so would a number in Greenlandic.
    whole = (voice for voice in voices if (data / dictionary(voice.identifier)).is_file())
    return {voice.language: voice.name for voice in whole if voice.language != "kl"}


def _as_no_number(word: re.Match[str]) -> str:
    return _NAMES.get(word[0]) or " ".join(_LETTER_NAMES.get(letter.upper(), letter) for letter in word[0])


def _in_any_script(text: str, language: str) -> str:
    espeak, usual = _espeak(language), _probe(language)
    spoken = espeak.text_to_phonemes(text)
    may_have_switched = "(" in spoken or not text.isascii()
    if may_have_switched and _probe.__wrapped__(language) != usual:
        espeak.set_voice(language)
    if language.partition("-")[0] in _TONAL:
        spoken = re.sub("(?<=[^_ ˈˌ])ɜ", "3", spoken)  # it takes the third tone's digit for a vowel's name
    # These are left over from its own names for sounds, and would be taken for punctuation.
    return spoken.replace("-", "").replace("?", "ʔ")


@cache
def _probe(language: str) -> str:
    return _espeak(language).text_to_phonemes("1 2 3")


@cache
def _espeak(language: str) -> "EspeakWrapper":
    import espeakng_loader
    from phonemizer.backend.espeak.wrapper import EspeakWrapper

    EspeakWrapper.set_library(espeakng_loader.get_library_path())
    data = Path(espeakng_loader.get_data_path()).resolve()
    EspeakWrapper.set_data_path(str(_at_ascii_path(data) if _NEEDS_ASCII_PATH else data))
    espeak = EspeakWrapper()
    espeak.set_voice(language)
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
