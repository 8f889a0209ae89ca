"""Written English to the IPA that will be spoken."""

from collections.abc import Mapping
from pathlib import Path

from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.phonemes import sounds_of
from varstok_tts.text.splitting import split_text
from varstok_tts.text.symbols import PAUSES, PHONEME_SYMBOLS, SymbolTable, split_stress

_TABLE = SymbolTable(PHONEME_SYMBOLS)


def pronounce(text: str, lexicon: Lexicon | Mapping[str, str] | str | Path | None = None) -> str:
    """The IPA of each word of `normalize(text)`, with a space between words. A stress mark stands before its vowel.

    `lexicon` is a file of pronunciations, or a dictionary of its entries. Text that cannot be spoken is refused.
    """
    if isinstance(lexicon, str | Path):
        lexicon = Lexicon.load(lexicon)
    elif isinstance(lexicon, Mapping):
        lexicon = Lexicon(lexicon)
    words: dict[tuple[int, int], str] = {}
    for number, piece in enumerate(split_text(text, lexicon=lexicon)):
        for symbol, word, _ in sounds_of(piece.text, lexicon):
            stress, sound = split_stress(symbol)
            if symbol not in PAUSES and (ids := _TABLE.ids([sound])):
                words[number, word] = words.get((number, word), "") + stress + "".join(_TABLE.symbols[i] for i in ids)
    return " ".join(words.values())
