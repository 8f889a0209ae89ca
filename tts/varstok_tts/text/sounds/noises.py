"""Sounds that are written with letters and are no words: "shh", "mmm" and the start of "w-what"."""

import re

from varstok_tts.text.english.vocabulary import NOISES, STAMMER
from varstok_tts.text.lexicon import parse_ipa
from varstok_tts.text.sounds import espeak
from varstok_tts.text.symbols import VOWEL_LETTERS, split_stress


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
