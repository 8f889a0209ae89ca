"""Which languages there are, and telling the user about text that is not in a model's own."""

import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from itertools import islice

from varstok.errors import VarstokError
from varstok_tts.text import espeak
from varstok_tts.text.characters import ALPHABETS, LETTER
from varstok_tts.text.english.rules import KEPT, table, word_set
from varstok_tts.text.espeak import ENGLISH
from varstok_tts.text.ipa import is_ipa

_ALIASES = {"en": ENGLISH, "fr": "fr-fr", "no": "nb", "zh": "cmn"}
# By the first word of its letters' Unicode names, the languages that espeak reads in a script other than Latin.
_SCRIPTS = table("""
    ARABIC ar fa sd ug ur, ARMENIAN hy hyw, BENGALI bn as bpy, CHEROKEE chr, CJK cmn yue hak, DEVANAGARI hi kok mr ne
    CYRILLIC ru ba be bg cv kk ky mk nog sr tt uk bs uz, ETHIOPIC am ti, GEORGIAN ka, GREEK el grc, GUJARATI gu
    GURMUKHI pa, HANGUL ko, HEBREW he, HIRAGANA ja, KATAKANA ja, KANNADA kn, MALAYALAM ml, MYANMAR my shn, ORIYA or
    SINHALA si, TAMIL ta, TELUGU te, THAI th
""")
_ALSO_IN_LATIN = word_set("bs chr cmn hak sr uz yue")
# Frequent words. Those of other languages are not also common English words.
_COMMON_WORDS = {
    (code, name): word_set(words)
    for code, name, words in (
        line.split(maxsplit=2)
        for line in """
        en English the of and to is it that was you for with are this have he she we they not be at on by from said
        fr French le la les des une est et je vous nous pas que qui dans sur avec ce il elle du suis tres bonjour
        de German der das und ist nicht ich ein eine sie wir zu mit auf dem wie geht es ihnen guten sehr auch sich
        es Spanish el la los las una es que por para con del muy esta estas como hola pero yo en se gracias
        it Italian il la che di una sono per con della gli questo molto ciao stai grazie anche sei buongiorno
        pt Portuguese os uma nao que para com voce muito esta como ola obrigado em da eu tudo bem
        nl Dutch het een ik niet dat en zijn voor op je hoe gaat maar ook wij hij ze naar
        """.strip().splitlines()
    )
}
_NOT_ONLY_ENGLISH = word_set("of to is was for have he we be at on by")
_SAMPLE_TEXTS = 2000


def check_language(code: str) -> str:
    """espeak's own spelling of a language's code. A code that it lacks is refused."""
    if code == ENGLISH:
        return code
    known = {each.lower(): each for each in espeak.languages()} | _ALIASES
    given = str(code).lower().replace("_", "-")
    if found := known.get(given) or known.get(given.partition("-")[0]):
        return found
    named = [each for each, name in espeak.languages().items() if name.lower().startswith(given) and len(given) > 3]
    near = ", ".join(named[:3] or get_close_matches(given, known) or ["de", "nl", "pt-br"])
    raise VarstokError(f"espeak has no language {code!r}; give one of its codes, such as {near}")


def is_english(language: str) -> bool:
    """Whether English's rules of reading hold, as they do in each of its accents."""
    return _family(language) == "en"


def _family(language: str) -> str:
    return language.partition("-")[0]


@lru_cache(4096)
def script_of(letter: str) -> str:
    return re.split("[ -]", unicodedata.name(letter, ""))[0].replace("MODIFIER", "LATIN")


@lru_cache
def scripts_of(language: str) -> frozenset[str]:
    """Every language can read Latin letters, if only as English."""
    return frozenset({"LATIN", *(script for script, codes in _SCRIPTS.items() if _family(language) in codes.split())})


def check_written_in(texts: Iterable[str], language: str) -> None:
    """Refuse transcripts that are plainly in another language. IPA passes, and so does whatever is in doubt."""
    sample = [text for text in islice(texts, _SAMPLE_TEXTS) if not is_ipa(text, language)]
    if 2 * sum(map(_is_arpabet, sample)) > len(sample):
        raise VarstokError("the transcripts are phonemes in ARPAbet; give their words, or their IPA")
    if found := _other_script("".join(sample), language) or _other_language(sample, language):
        what, code = found
        remedy = f"give --language {code}" if code else "give their espeak code as --language"
        raise VarstokError(f"the transcripts look like {what}, but the language is {language}; {remedy}")


def _is_arpabet(text: str) -> bool:
    vowel, consonant = "(?:A[AEHOWY]|E[HRY]|I[HY]|O[WY]|U[HW])[012]?", "[CDJSTZ]H|HH|NG|[BDFGKLMNPRSTVWYZ]"
    words = re.findall(r"\w+", text)
    return len(words) > 3 and 5 * sum(bool(re.fullmatch(f"{vowel}|{consonant}", each)) for each in words) > 4 * len(
        words
    )


def _other_script(text: str, language: str) -> tuple[str, str] | None:
    scripts: Counter[str] = Counter()
    for letter, count in Counter(filter(str.isalpha, text)).items():
        scripts[script_of(letter)] += count
    own = scripts_of(language)
    if len(own) > 1 and _family(language) not in _ALSO_IN_LATIN and "latn" not in language:
        own -= {"LATIN"}
    if 5 * sum(scripts[script] for script in own) >= scripts.total():
        return None
    script = scripts.most_common(1)[0][0]
    codes = _SCRIPTS.get(script, "").split()
    return f"a language in the {script.title()} script", codes[0] if len(codes) == 1 else ""


def _other_language(texts: list[str], language: str) -> tuple[str, str] | None:
    words = _plain_words(" ".join(texts))
    if found := _outnumbering(words, language, share=1 / 12):
        return found[1], found[0]
    is_prose = len(set(words)) >= 100 and len(words) >= 5 * len(texts)
    english = sum(word in _COMMON_WORDS["en", "English"] for word in words)
    return ("another language", "") if is_english(language) and is_prose and english < len(words) / 25 else None


def _outnumbering(words: list[str], language: str, share: float) -> tuple[str, str] | None:
    """The code and name of a language whose common words are over `share` of all, and far outnumber its own."""
    words_of = _COMMON_WORDS.copy()
    if not is_english(language):
        words_of["en", "English"] -= _NOT_ONLY_ENGLISH
    counts = {key: sum(word in common for word in words) for key, common in words_of.items()}
    own = next((count for (code, _), count in counts.items() if code == _family(language)), None)
    # A language without a list may be a close relative of one with a list, as Afrikaans is of Dutch.
    best = max(counts, key=counts.__getitem__) if own is not None else ("en", "English")
    least = max(2 * own, share * len(words)) if own is not None else len(words) / 10
    return best if counts[best] > least and len(words_of[best].intersection(words)) > 1 else None


def _plain_words(text: str) -> list[str]:
    return re.findall(f"{LETTER}+", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text.lower())))


def check_script(readable: str, skipped: list[str], language: str) -> None:
    """Refuse a text that has no word in a script of the language."""
    foreign = [word for word in skipped if word[0].isalpha()]
    if is_english(language) and not readable.isascii():
        foreign, readable = foreign + re.findall(ALPHABETS, readable), re.sub(ALPHABETS, "", readable)
    if foreign and KEPT not in readable and not any(map(str.isalpha, readable)):
        wanted = "English text" if is_english(language) else f"text in its language, {language}"
        raise VarstokError(f"the model was not trained on the script of {_named(foreign)}; give {wanted}")


def warn_of_skipped(skipped: list[str]) -> None:
    kinds: dict[str, list[str]] = {}
    for each in skipped:
        if each[0] == "[":
            kinds.setdefault("what look like citation marks", []).append(each)
        elif each[0].isalpha():
            kinds.setdefault("text in a script that the model was not trained on", []).append(each)
        else:
            kinds.setdefault("signs that have no reading", []).append(each)
    for kind, words in kinds.items():
        warnings.warn(f"skipped {kind}: {_named(words)}", stacklevel=3)


def warn_of_language(text: str, language: str) -> bool:
    """Returns whether it warned."""
    words = _plain_words(text)
    found = _outnumbering(words, language, share=1 / 8)
    if is_english(language) and sum(not word.isascii() for word in words) > max(3, len(words) / 2):
        found = "", "another language"
    if found:
        own = "English" if is_english(language) else espeak.languages()[language]
        warnings.warn(f"the text looks like {found[1]}, and will be pronounced as if it were {own}", stacklevel=4)
    return bool(found)


def _named(words: list[str]) -> str:
    named = " ".join(dict.fromkeys(words))
    return named if len(named) <= 60 else f"{named[:60]}..."
