"""Pronunciations that a user gives: one `word = respelling` or `word = /IPA/` a line."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Self

from varstok.errors import VarstokError
from varstok.files.text_file import numbered_lines, read_text
from varstok_tts.text.characters import LETTER, clean
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.ipa import Phonemes, is_ipa, parse_ipa
from varstok_tts.text.traced import Traced

VERSION = 1
MAX_BYTES = 1 << 20
MAX_ENTRY_CHARACTERS = 200

_TOKEN = re.compile(rf"(?:{LETTER}|\d)+|\S")
_SENTENCE_MARKS = frozenset(".?!")


class Lexicon:
    """An entry wholly in capitals matches only capitals, so `US` leaves "us" alone. Others match in any case."""

    def __init__(self, entries: Mapping[str, str] | None = None, language: str = ENGLISH):
        self._language = language
        self._entries: dict[tuple[str, ...], str | Phonemes] = {}
        self._lengths: dict[str, set[int]] = {}  # in tokens, of the entries that start with a token
        for word, pronunciation in (entries or {}).items():
            self._add(word, pronunciation)

    @classmethod
    def load(cls, path: str | Path, language: str = ENGLISH) -> Self:
        lexicon = cls(language=language)
        for number, line in numbered_lines(read_text(path, MAX_BYTES)):
            try:
                if (version := re.fullmatch(r"#\s*version (\d{1,9})", line)) and int(version[1]) > VERSION:
                    raise VarstokError(f"the lexicon has version {version[1]}, and {VERSION} is known; upgrade varstok")
                if not line.startswith("#"):
                    word, _, pronunciation = re.split(r"\s#", line)[0].partition("=" if "=" in line else "\t")
                    lexicon._add(word, pronunciation)
            except VarstokError as error:
                raise VarstokError(f"{path}, line {number}: {error}") from None
        return lexicon

    @staticmethod
    def of(source: "LexiconSource", language: str = ENGLISH) -> "Lexicon | None":
        """The lexicon that a caller gave as a file's name or as a dictionary."""
        if isinstance(source, str | Path):
            return Lexicon.load(source, language)
        if isinstance(source, Mapping):
            return Lexicon(source, language)
        if source is None or isinstance(source, Lexicon):
            return source
        raise VarstokError(f"the lexicon is {type(source).__name__}; give a file's name or a dictionary")

    def substitute(self, text: Traced, keep: Callable[[str, int], str]) -> Traced:
        """Put in the respellings, and `keep(word, origin)` for each word whose phonemes are given.

        A phrase's spaces become no-break ones, so that no split falls within it.
        """
        return text.edited(
            (
                start,
                end,
                entry
                if isinstance(entry, str)
                else keep(text.text[start:end].replace(" ", "\xa0"), text.origins[start]),
            )
            for start, end, entry in self._matches(text.text)
        )

    def split_at_phonemes(self, text: str) -> list[tuple[str, str, Phonemes]]:
        """Each stretch of text, the word after it, and that word's given phonemes. The last has no word."""
        parts, done = [], 0
        for start, end, entry in self._matches(text):
            if isinstance(entry, str):
                continue
            word = text[start:end]
            if word.endswith("'s") and _key(word) not in self._entries:
                entry = [*entry[:-1], entry[-1] + s_ending(entry[-1][-1])]
            parts.append((text[done:start], word, entry))
            done = end
        return [*parts, (text[done:], "", [])]

    def endings(self, text: str) -> list[str]:
        """The rest of each entry that `text` ends within and that spans a sentence's end, like "Yahoo! Mail"."""
        last = tuple(_TOKEN.findall(clean(text[-MAX_ENTRY_CHARACTERS:]).lower()))
        return [
            " ".join(key[count:])
            for key in self._entries
            if not _SENTENCE_MARKS.isdisjoint(key[:-1])
            for count in range(1, len(key))
            if last[-count:] == tuple(map(str.lower, key[:count]))
        ]

    def _add(self, word: str, pronunciation: str) -> None:
        if not isinstance(word, str) or not isinstance(pronunciation, str):
            raise VarstokError(f"the lexicon's entry for {word!r} is not text; give a word and its sound as strings")
        key, pronunciation = _key(clean(word)), pronunciation.strip()
        if not key or not pronunciation:
            raise VarstokError("an entry needs a word and its sound; write `word = respelling` or `word = /IPA/`")
        if max(len(word), len(pronunciation)) > MAX_ENTRY_CHARACTERS:
            raise VarstokError(f"an entry is over the limit of {MAX_ENTRY_CHARACTERS} characters; shorten it")
        if pronunciation[0] in "/[":
            self._entries[key] = parse_ipa(pronunciation.strip("/[]"), self._language)
        elif self._is_respelling(pronunciation):
            # In "SEE-kwul" the capitals mark stress; they are not letters to spell.
            self._entries[key] = clean(pronunciation if pronunciation.isupper() else _lower_words(pronunciation))
        else:
            raise VarstokError(f"{pronunciation!r} is no respelling in the model's language; put IPA between slashes")
        self._lengths.setdefault(key[0].lower(), set()).add(len(key))

    def _is_respelling(self, text: str) -> bool:
        if self._language == ENGLISH:
            return bool(re.search("[a-zA-Z0-9]", text)) and not re.search("[ɐ-˿]", text)
        return any(map(str.isalnum, text)) and not is_ipa(text)

    def _matches(self, text: str) -> list[tuple[int, int, str | Phonemes]]:
        """The start, end and entry of each longest match."""
        tokens = list(_TOKEN.finditer(text))
        parts, done = [], 0
        for index, token in enumerate(tokens):
            if token.start() < done or re.fullmatch(r"\w'", text[max(0, token.start() - 2) : token.start()]):
                continue
            for length in sorted(self._lengths.get(token[0].lower(), ()), reverse=True):
                end = tokens[min(index + length, len(tokens)) - 1].end()
                written = tuple(each[0] for each in tokens[index : index + length])
                entry = self._entries.get(written) or self._entries.get(tuple(map(str.lower, written)))
                if entry and text[end : end + 2].lower() != "'t":  # "Don" is not in "don't"
                    end += 2 * bool(isinstance(entry, list) and re.match(r"'s\b", text[end : end + 3]))
                    parts.append((token.start(), end, entry))
                    done = end
                    break
        return parts


LexiconSource = Lexicon | Mapping[str, str] | str | Path | None


def _key(word: str) -> tuple[str, ...]:
    return tuple(_TOKEN.findall(word if word.isupper() else word.lower()))


def _lower_words(respelling: str) -> str:
    return re.sub(r"\w\w+", lambda word: word[0].lower(), respelling)


def s_ending(last: str) -> list[str]:
    return ["ᵻ", "z"] if last[-1] in "szʃʒ" else ["s"] if last[-1] in "ptkfθ" else ["z"]
