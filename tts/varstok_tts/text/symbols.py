"""The symbols that models read, and the table to their ids, which finds a near neighbour for a symbol that it lacks."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

SPECIAL_SYMBOLS = ("_", " ", "ˈ", "ˌ", ",", ".", "?", "!")
"""The symbols that are no phonemes: the blank, a word's start, the two stresses, and punctuation."""
COMMA_KINDS = {"—": 1, ";": 2, ":": 3}
"""To a model each of these is a comma, with this number where a sound has its stress."""
PAUSES = (*SPECIAL_SYMBOLS[4:], *COMMA_KINDS)
VOWELS = "ɪ ᵻ i iː eɪ ɛ æ ɐ ə ʌ ɚ ɜː ɑː ɔ ɔː oʊ uː ʊ aɪ aʊ ɔɪ ɔːɹ ɑːɹ ɛɹ ɪɹ ʊɹ iə əl"
CONSONANTS = "p b t d k ɡ ɾ f v θ ð s z ʃ ʒ tʃ dʒ h m n ŋ l ɹ w j"
PHONEME_SYMBOLS = [*SPECIAL_SYMBOLS, *VOWELS.split(), *CONSONANTS.split()]
VOWEL_LETTERS = "aeiouyæɐɑɒɔəɘɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏøœᵻᵿäãõĩũẽ"

_STRESS_ORDER = {"ˈ": ("ˈ", "ˌ", ""), "ˌ": ("ˌ", "ˈ", ""), "": ("", "ˌ", "ˈ")}
# Each sound with its neighbours, nearest first. A plus sign joins a sequence.
_NEIGHBOURS = {
    sound: [neighbour.split("+") for neighbour in neighbours]
    for sound, *neighbours in map(
        str.split,
        """
        i iː ɪ; iː i ɪ; ɪ ᵻ i; ᵻ ɪ ə; ɨ ᵻ ɪ; y uː; ʏ ʊ; e eɪ ɛ; eɪ ɛ; ɛ e æ; æ a ɛ; a æ ɑː; ɐ ə ʌ; ə ɐ ʌ; ʌ ɐ ə; ɘ ə
        ɚ ɜː ə+ɹ; ɜː ɚ; ɝ ɜː; ɜ ɜː; ɞ ɜː; ø ɜː; œ ɜː; ɶ æ; ɵ ʊ; ɤ ʌ; ɑ ɑː; ɑː ɔː a; ɒ ɑː; ɔ ɔː; ɔː ɔ ɑː; o oʊ; oː ɔː oʊ
        oʊ ɔː; əʊ oʊ; u uː; uː u ʊ; ʊ uː; ʉ uː; ɯ uː; ᵿ ʊ; aɪ ɑː+ɪ; aʊ ɑː+ʊ; ɔɪ ɔː+ɪ; oːɹ ɔːɹ; ɔːɹ oːɹ ɔː+ɹ
        ɑːɹ ɑː+ɹ; ɛɹ ɛ+ɹ; ɪɹ ɪ+ɹ; ʊɹ ʊ+ɹ; aɪɚ aɪ+ɚ; aɪə aɪ+ə; iə i+ə; əl ə+l; n̩ ə+n; m̩ ə+m; l̩ əl
        ɑ̃ ɑː+n; ɔ̃ ɔː+n; ɛ̃ æ+n; œ̃ ʌ+n; p b; b p; t d; d t; k ɡ; ɡ k; g ɡ; q k; c k; ɟ ɡ; ʈ t; ɖ d; ʔ t; ɾ d t
        f v; v f; θ f; ð d; s z; z s; ʃ s; ʒ ʃ; tʃ t+ʃ; dʒ d+ʒ; ʧ tʃ; ʤ dʒ; x k h; χ x; ç h; ɣ ɡ; ħ h; ɦ h; h f; ɸ f
        β v; ʋ v; ɕ ʃ; ʂ ʃ; ʑ ʒ; ʐ ʒ; ʝ j; m n; n m; ŋ n; ɲ n+j; ɳ n; ɱ m; l ɹ; ɫ l; ɬ l; ɭ l; ʎ l+j; ɹ r l; r ɹ
        ʁ ɹ; ʀ ɹ; ɻ ɹ; ɽ ɹ; w uː; ʍ w; ɥ w; j i; ! . ,; ? . ,; . ,; , .
        """.strip()
        .replace("\n", ";")
        .split(";"),
    )
}
SOUNDS = frozenset(_NEIGHBOURS) - set(PAUSES)
# The one English sound that is most like a sound of another language, where its first part's neighbour is not.
_LIKE = dict(
    map(
        str.split,
        """
        aː ɑː; ɛɪ eɪ; ɛi eɪ; ei eɪ; ai aɪ; aai aɪ; ɑi aɪ; œy aʊ; ʌʊ aʊ; au aʊ; ɑu aʊ; aau aʊ; ou oʊ; ɔø ɔɪ; ɔʏ ɔɪ; oi ɔɪ
        oɪ ɔɪ; oː oʊ; ts s; dz z; pf f; tɕ tʃ; dʑ dʒ; ʈʂ tʃ; c tʃ; ɟ dʒ; x h; χ h; ɣ h; ɕ ʃ; ʕ ʌ; ɰ w; ɓ b; ɗ d; ɠ ɡ
        ɢ ɡ; ɴ ŋ; ɮ l; ɺ l; ɧ ʃ; ʙ b; ʜ h; ǀ t; ǃ k; ǁ k; ʘ p; ɜ ə; ɜː ɜː; n̩ n; m̩ m
        ʦ s; ε ɛ; A ɑː; N ŋ; S ʃ; X h; tS tʃ; dZ dʒ
        """.strip()
        .replace("\n", ";")
        .split(";"),
    )
)


def split_stress(symbol: str) -> tuple[str, str]:
    return (symbol[0], symbol[1:]) if symbol.startswith(("ˈ", "ˌ")) else ("", symbol)


class SymbolTable:
    """A symbol's id is its place in `symbols`."""

    def __init__(self, symbols: list[str]):
        self.symbols = list(symbols)
        self._ids = {symbol: index for index, symbol in enumerate(self.symbols)}

    def ids(self, symbols: Iterable[str]) -> list[int]:
        """An unknown symbol becomes itself with another stress, or else a near sound, or else its parts.

        So it can give several ids, or none if nothing in the table is like it.
        """
        return [index for symbol in symbols for index in self._nearest(symbol)]

    def most_like(self, sound: str) -> int:
        """The id of the one sound that is nearest to `sound`, which need not be in the table."""
        plain = re.sub("^ʔ(?=.)", "", unicodedata.normalize("NFKD", sound).replace("c\u0327", "ç"))
        for start in [sound, *(plain[:end] for end in range(len(plain), 0, -1))]:
            like = start if start in self._ids else _LIKE.get(start, start)
            if self._knows(like) and (ids := self.ids([like])):
                return ids[0]
        return self.ids([plain, "ə"])[0]

    def _nearest(self, symbol: str) -> list[int]:
        if symbol in self._ids:
            return [self._ids[symbol]]
        stress, sound = split_stress(symbol)
        if not sound:
            return []
        for sounds in _spellings(sound):
            found = [self._with_any_stress(each, "" if place else stress) for place, each in enumerate(sounds)]
            if all(found):
                return [ids[0] for ids in found]
        if len(sound) < 2:
            like = _LIKE.get(sound) or unicodedata.normalize("NFD", sound)
            return self.ids([stress + like]) if like != sound else []
        sound = sound.replace(".", "")  # espeak's mark of a retroflex, which is no full stop
        cut = next((end for end in range(len(sound) - 1, 1, -1) if self._knows(sound[:end])), 1)
        return self.ids([stress + sound[:cut], sound[cut:]])

    def _knows(self, sound: str) -> bool:
        return sound in SOUNDS or sound in self._ids

    def _with_any_stress(self, sound: str, stress: str) -> list[int]:
        return [self._ids[mark + sound] for mark in _STRESS_ORDER[stress] if mark + sound in self._ids]


def _spellings(sound: str) -> Iterator[list[str]]:
    """The sound, then its neighbours, then theirs."""
    queue = [[sound]]
    for sounds in queue:
        yield sounds
        if len(sounds) == 1:
            queue += [near for near in _NEIGHBOURS.get(sounds[0], []) if near not in queue]
