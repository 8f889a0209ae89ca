"""Written English to the IPA that will be spoken."""

from varstok_tts.text.lexicon import Lexicon, LexiconSource
from varstok_tts.text.phonemes import sounds_of
from varstok_tts.text.splitting import split_text
from varstok_tts.text.symbols import PAUSES, PHONEME_SYMBOLS, SymbolTable, split_stress

_TABLE = SymbolTable(PHONEME_SYMBOLS)


def pronounce(text: str, lexicon: LexiconSource = None) -> str:
    """Show the phonemes that a text will be spoken with. Text that cannot be spoken is refused.

    Args:
        text: Written English.
        lexicon: A file of pronunciations, or a dictionary of its entries.

    Returns:
        The IPA of each word of `normalize(text)`, with a space between words. A stress mark stands before its vowel.

    Example:
        >>> pronounce("Close it")
        'klˈoʊz ɪt'
    """
    lexicon = Lexicon.of(lexicon)
    words: dict[tuple[int, int], str] = {}
    for number, piece in enumerate(split_text(text, lexicon=lexicon)):
        for symbol, word, _ in sounds_of(piece.text, lexicon):
            stress, sound = split_stress(symbol)
            if symbol not in PAUSES and (ids := _TABLE.ids([sound])):
                words[number, word] = words.get((number, word), "") + stress + "".join(_TABLE.symbols[i] for i in ids)
    return " ".join(words.values())
