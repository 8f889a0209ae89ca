"""Telling the user about text that an English model cannot say."""

import re
import warnings

from varstok.errors import VarstokError
from varstok_tts.text.english.rules import KEPT, word_set

_ENGLISH = word_set("the of and to is it that was you for with are this have he she we they not be at on by from said")
# Frequent words of other languages in Latin letters that are not also common English words.
_OTHER_LANGUAGES = {
    "French": word_set(
        "le la les des une est et je vous nous pas que qui dans sur avec ce il elle du suis tres bonjour"
    ),
    "German": word_set("der das und ist nicht ich ein eine sie wir zu mit auf dem wie geht es ihnen guten sehr auch"),
    "Spanish": word_set("el la los las una es que por para con del muy esta estas como hola pero yo en se gracias"),
    "Italian": word_set("il la che di una sono per con della gli questo molto ciao stai grazie anche sei buongiorno"),
    "Portuguese": word_set("os uma nao que para com voce muito esta como ola obrigado em da eu tudo bem"),
    "Dutch": word_set("het een ik niet dat en zijn voor op je hoe gaat maar ook wij"),
}


def check_english(rest: str, foreign: list[str]) -> None:
    """Refuse text that is wholly in another script. Warn of words that will be skipped or mispronounced.

    The arguments are what `to_latin` makes of the text.
    """
    if foreign and KEPT not in rest and not any(map(str.isalpha, rest)):
        raise VarstokError(f"the model was not trained on the script of {_named(foreign)}; give English text")
    warn_of_script(foreign)
    warn_of_language(rest)


def warn_of_script(foreign: list[str]) -> None:
    if foreign:
        warnings.warn(f"skipped text in a script that the model was not trained on: {_named(foreign)}", stacklevel=4)


def warn_of_language(text: str) -> bool:
    """Returns whether it warned."""
    words = re.findall("[a-z]+", text.lower())
    counts = {name: sum(word in common for word in words) for name, common in _OTHER_LANGUAGES.items()}
    language = max(counts, key=counts.__getitem__)
    outnumbers_english = counts[language] > max(2 * sum(word in _ENGLISH for word in words), len(words) / 8)
    if outnumbers_english and len(_OTHER_LANGUAGES[language].intersection(words)) > 1:
        warnings.warn(f"the text looks like {language}, and will be pronounced as if it were English", stacklevel=4)
        return True
    return False


def _named(words: list[str]) -> str:
    named = " ".join(dict.fromkeys(words))
    return named if len(named) <= 60 else f"{named[:60]}..."
