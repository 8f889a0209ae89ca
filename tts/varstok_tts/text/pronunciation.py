"""Written text to the IPA that will be spoken."""

from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.language import check_language
from varstok_tts.text.lexicon import Lexicon, LexiconSource
from varstok_tts.text.phonemes import sounds_of
from varstok_tts.text.splitting import split_text
from varstok_tts.text.symbols import PAUSES, PHONEME_SYMBOLS, SymbolTable, split_stress

_TABLE = SymbolTable(PHONEME_SYMBOLS)


def pronounce(text: str, lexicon: LexiconSource = None, language: str = ENGLISH) -> str:
    """Show the phonemes that a text will be spoken with. Text that cannot be spoken is refused.

    Args:
        text: Written text.
        lexicon: A file of pronunciations, or a dictionary of its entries.
        language: An espeak code, such as "nl".

    Returns:
        The IPA of each word of `normalize(text)`, with a space between words. A stress mark stands before its vowel.

    Example:
        >>> pronounce("Close it")
        'klˈoʊz ɪt'
    """
    language = check_language(language)
    lexicon = Lexicon.of(lexicon, language)
    words: dict[tuple[int, int], str] = {}
    for number, piece in enumerate(split_text(text, lexicon=lexicon, language=language)):
        for symbol, word, _ in sounds_of(piece.text, lexicon, language):
            stress, sound = split_stress(symbol)
            if language == ENGLISH:
                sound = "".join(_TABLE.symbols[index] for index in _TABLE.ids([sound]))
            if sound and symbol not in PAUSES:
                words[number, word] = words.get((number, word), "") + stress + sound
    return " ".join(words.values())
