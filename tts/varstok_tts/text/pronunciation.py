"""Showing the words and the IPA that a text will be spoken with."""

from collections.abc import Callable, Collection
from functools import partial
from itertools import pairwise

from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.language import check_language
from varstok_tts.text.lexicon import Lexicon, LexiconSource
from varstok_tts.text.normalizer import MAX_CHARACTERS
from varstok_tts.text.phonemes import sounds_of
from varstok_tts.text.splitting import Piece, split_text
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
    return " ".join(spoken_phonemes(text, lexicon, language).split())


def spoken_words(
    text: str,
    lexicon: LexiconSource = None,
    language: str = ENGLISH,
    cast: Collection[str] = (),
    as_written: bool = False,
) -> str:
    """The words that speaking would say, with the warnings and refusals that it would give.

    A blank line parts paragraphs, and a name of the cast stands before what it says.
    """
    language = check_language(language)
    pieces = split_text(text, MAX_CHARACTERS, Lexicon.of(lexicon, language), language, as_written, cast)
    return _laid_out(pieces, lambda piece: piece.text.replace("—", ","))


def spoken_phonemes(
    text: str, lexicon: LexiconSource = None, language: str = ENGLISH, cast: Collection[str] = ()
) -> str:
    """As `spoken_words`, but each word is its IPA."""
    language = check_language(language)
    lexicon = Lexicon.of(lexicon, language)
    return _laid_out(split_text(text, lexicon=lexicon, language=language, cast=cast), partial(_ipa, lexicon, language))


def _ipa(lexicon: Lexicon | None, language: str, piece: Piece) -> str:
    words: dict[int, str] = {}
    for symbol, word, _ in sounds_of(piece.text, lexicon, language):
        stress, sound = split_stress(symbol)
        if language == ENGLISH:
            sound = "".join(_TABLE.symbols[index] for index in _TABLE.ids([sound]))
        if sound and symbol not in PAUSES:
            words[word] = words.get(word, "") + stress + sound
    return " ".join(words.values())


def _laid_out(pieces: list[Piece], shown: Callable[[Piece], str]) -> str:
    parts = []
    for previous, piece in pairwise([None, *pieces]):
        assert piece
        opens_turn = not previous or previous.pause == "paragraph" or previous.speaker != piece.speaker
        parts += ["\n\n" + f"{piece.speaker}: " * bool(piece.speaker) if opens_turn else " ", shown(piece)]
    return "".join(parts).strip()
