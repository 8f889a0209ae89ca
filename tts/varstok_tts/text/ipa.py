"""IPA that a user wrote, in a lexicon, a text or a transcript, to symbols like espeak's."""

import re
import unicodedata

from varstok.errors import VarstokError
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.symbols import SOUNDS, VOWEL_LETTERS

Phonemes = list[list[str]]

# IPA's letters, less those that alphabets such as Ewe's, Hausa's and Azerbaijani's have taken up.
_ONLY_IPA = re.compile("(?![ɛɔɓɗəɣɲʋɖɨʉɩʒ])[ɐ-ʯˈˌːᵻ]")
_IPA_IN_ENGLISH = re.compile("[ɐ-ʯˈˌːᵻæðŋθ]")
_ENGLISH_SOUND = re.compile("|".join([*sorted(SOUNDS, key=lambda sound: (-len(sound), sound)), "."]))
_SOUND = re.compile(r"[ˈˌ]|(?:[td][ʃʒ]|[aeɔ]ɪ|[ao]ʊ|.\u0361.|.)[\u0300-\u0360ʰ-ʸːˑˠ-˩\d]*")
# How dictionaries write the sounds that espeak writes otherwise, and marks that carry no sound.
_ENGLISH_SPELLING = str.maketrans("'’,:gr", "ˈˈˌːɡɹ", ".-()‿\u0361\u032fʰʲʷ")
_SPELLING = str.maketrans("'’,:g", "ˈˈˌːɡ", ".-()‿\u032f")


def is_ipa(text: str, language: str = "") -> bool:
    """Whether a text is a phonetic transcription, and not one that only quotes some."""
    words = [word for word in text.split() if any(map(str.isalpha, word))]
    share = 1 / 2 if re.search("[A-Z/]", text) else 1 / 4
    letters = _IPA_IN_ENGLISH if language == ENGLISH and text.islower() and re.search("[ɐ-ʯ]", text) else _ONLY_IPA
    return sum(bool(letters.search(word)) for word in words) > share * len(words)


def parse_ipa(ipa: str, language: str = ENGLISH, stressed: bool = True) -> Phonemes:
    """A stress mark moves from the start of its syllable to the vowel, where espeak puts it.

    With `stressed`, a word that has no such mark is stressed on its first vowel.
    """
    words = []
    for written in ipa.translate(_ENGLISH_SPELLING if language == ENGLISH else _SPELLING).split():
        sounds = _sounds(written, language)
        symbols, stress = [], "ˈ" * (stressed and "ˈ" not in sounds)
        for sound in sounds:
            if sound in "ˈˌ":
                stress = sound
            elif not (sound in SOUNDS or (language != ENGLISH and sound[0].islower())):
                raise VarstokError(f"{sound!r} in /{ipa[:60]}/ is not a known IPA sound; use the nearest one that is")
            elif sound[0] in VOWEL_LETTERS:
                symbols.append(stress + sound)
                stress = ""
            else:
                symbols.append(sound)
        words += [symbols] if symbols else []
    if not words:
        raise VarstokError("there is no sound between the slashes; write the word's IPA there")
    return words


def _sounds(word: str, language: str) -> list[str]:
    if language == ENGLISH:
        return [sound for sound in _ENGLISH_SOUND.findall(word) if sound != "ː"]
    word = unicodedata.normalize("NFD", word).replace("c\u0327", "ç")  # as espeak composes its symbols
    return [sound.replace("\u0361", "") for sound in _SOUND.findall(word)]
