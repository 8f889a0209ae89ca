"""Words that espeak would get wrong: loanwords such as "rosé", noises such as "shh", and stammers."""

import re

from varstok_tts.text import espeak
from varstok_tts.text.english.rules import table
from varstok_tts.text.english.vocabulary import NOISES, STAMMER
from varstok_tts.text.ipa import parse_ipa
from varstok_tts.text.symbols import VOWEL_LETTERS, split_stress
from varstok_tts.text.traced import Traced

# Even with their accent, espeak gets these wrong.
_SOUNDS = table(
    "rosé ɹoʊzˈeɪ, beyoncé biˈɑːnseɪ, touché tuːʃˈeɪ, saké sˈɑːkeɪ, olé oʊlˈeɪ, bublé buːblˈeɪ, maté mˈɑːteɪ"
)
_FINAL_E = re.compile(r"(?<!o)e(?=(e?s?|e?d)$)")  # Chloé and Zoé are said as Chloe and Zoe


def with_final_accents(spoken: Traced, accents: frozenset[int]) -> Traced:
    """Put back the accent where espeak needs it. Words that it knows, such as "cliche", sound better without."""

    def spelling(word: re.Match[str]) -> str:
        final = _FINAL_E.search(word[0])
        if not final or spoken.origins[word.start() + final.start()] not in accents:
            return word[0]
        accented = f"{word[0][: final.start()]}é{final[1]}"
        sounds = "".join(symbol for group in espeak.read([word[0]]) for symbol in group)
        is_sounded = sounds.endswith("eɪ" + final[1].lstrip("e").replace("s", "z"))
        return word[0] if is_sounded and accented not in _SOUNDS else accented

    return spoken.sub(r"\b[a-z]{3,40}\b", spelling) if accents else spoken


def loanwords_in(text: str) -> dict[int, list[str]]:
    """The symbols of each word in `_SOUNDS`, by its place in normalised text."""
    words = re.finditer(r"\b(\w+é)('?s)?\b", text) if "é" in text else ()
    return {word.start(): parse_ipa(_SOUNDS[word[1]] + "z" * bool(word[2]))[0] for word in words if word[1] in _SOUNDS}


def noises_in(text: str) -> dict[int, list[str]]:
    """The symbols of each noise in normalised text, by its place there."""
    found = {word.start(): parse_ipa(NOISES[word[0]])[0] for word in re.finditer(r"[\w']+", text) if word[0] in NOISES}
    for stammer in re.finditer(STAMMER, text):
        sounds = [split_stress(symbol)[1] for group in espeak.read([stammer["word"][:40]]) for symbol in group]
        onset = next((count for count, sound in enumerate(sounds) if sound[0] in VOWEL_LETTERS), len(sounds))
        for attempt in re.finditer("[a-z]+", stammer["attempts"]):
            symbols = [*sounds[: min(onset, len(attempt[0]))], "ə"] if onset else sounds[:1]
            found[stammer.start() + attempt.start()] = found.get(stammer.start("word"), symbols)  # as in "mm-mm"
    return found
