"""The words that have several readings, and what of their spelling must outlast normalisation."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

from varstok_tts.text.english.rules import word_set
from varstok_tts.text.ipa import parse_ipa
from varstok_tts.text.lexicon import s_ending
from varstok_tts.text.traced import Traced

# With an s, these have one reading only.
_PLAIN_WITH_S = word_set("""
    affect close house mouth read perfect appropriate approximate articulate deliberate elaborate frequent
    separate animate consummate diffuse converse nestle upset progress produce refuse conduct incense
""")


class Reading(NamedTuple):
    label: str
    symbols: list[str]
    kinds: list[str]


@cache
def homographs() -> dict[str, list[Reading]]:
    table: dict[str, list[Reading]] = {}
    for line in Path(__file__).with_name("readings.txt").read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            word, _, readings = line.partition(" ")
            table[word] = [
                Reading(f"{word}_{label}".removesuffix("_-"), parse_ipa(ipa)[0], kinds)
                for label, ipa, *kinds in map(str.split, readings.split(";"))
            ]
    for word, singular in list(table.items()):
        if word not in _PLAIN_WITH_S and any("verb" in reading.kinds for reading in singular):
            table.setdefault(word + ("es" if word.endswith("s") else "s"), [_with_s(each) for each in singular])
    return table


def _with_s(reading: Reading) -> Reading:
    kinds = ["third" if kind == "verb" else kind for kind in reading.kinds if kind != "adjective"]
    return Reading(reading.label, reading.symbols + s_ending(reading.symbols[-1]), kinds)


def plain(word: str) -> str:
    return word.lower().replace("é", "e")


def with_telling_spellings(spoken: Traced, written: str) -> Traced:
    """Put back the accent of "résumé", and the capitals of "Polish" or "POLISH" within a sentence."""

    def spelling(word: re.Match[str]) -> str:
        if word[0] not in homographs():
            return word[0]
        kinds = {kind for reading in homographs()[word[0]] for kind in reading.kinds}
        origin = spoken.origins[word.start()]
        original = written[origin : origin + len(word[0])]
        if "accent" in kinds and re.search("és?$", original.lower()):
            return re.sub("e(?=s?$)", "é", word[0])
        opens_sentence = not spoken.text[max(0, word.start() - 2) : word.start()].strip(".?!: ")
        has_capitals = original in (word[0].title(), word[0].upper())
        return original if "name" in kinds and has_capitals and not opens_sentence else word[0]

    return spoken.sub(r"\b[a-z]{3,}", spelling)
