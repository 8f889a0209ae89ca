"""What the rules share. Every pattern is bounded or anchored to the start of a run, so time stays linear."""

import re
from collections.abc import Callable
from string import ascii_letters

from varstok_tts.text.traced import Traced, compiled

Match = re.Match[str]
Reading = Callable[[Match], str]

# Spelled letters travel as full-width ones, which no later rule takes for a unit, a numeral or a word.
_FULL_WIDTH = "".join(chr(ord(letter) - ord("A") + ord("Ａ")) for letter in ascii_letters)
HIDE_LETTERS = str.maketrans(ascii_letters, _FULL_WIDTH)
SHOW_LETTERS = str.maketrans(_FULL_WIDTH, ascii_letters)
KEPT = "\ue000"  # stands for a word whose phonemes the lexicon gives
FORMULA_START, FORMULA_END = "\ue001", "\ue002"
SENTENCE_END = "\ue003"  # where an emoji ends one; no part of the user's spelling
TAG_START = "\ue005"  # the `<` of an SSML tag, in a text where a plain one is only a sign
LINE_END = "\ue004"  # of verse: it is read as a comma, and is no part of the user's spelling
PRODUCT = r"(?<=\d)\*(?=\d)|(?<=\w )\*(?= \d)"  # a star that is no emphasis

_OPENERS = (
    "The|A|An|This|That|These|Those|There|Then|Here|It|Its|He|She|We|They|You|I|His|Her|Our|Their|My|Your|But|And|So|Yet|"
    "If|When|While|What|Who|Why|How|Where|In|On|At|As|For|After|Before|Now|However|Some|Many|Most|All|No|Not|Please|"
    "Is|Are|Was|Do|Does|Did|Don't|Let|Call|See|Come|Thanks|Thank|Everyone|Nobody|Today|Yesterday|Tomorrow|Later"
)
OPENS_SENTENCE = rf"(?:{_OPENERS})\b(?!\.)"
_LEADS_ON = re.compile(
    r"(?:[,;-]|\b(?:[Aa]n?|[Tt]he|of|to|in|on|at|by|for|from|with|and|or|but|[Mm]y|[Yy]our|[Oo]ur|their|is|are|was"
    r"|Mr\.?|Mrs\.?|Dr\.?)) *$"
)


class Rules:
    """Substitutions that run in the order they were added. Patterns are compiled on first use.

    With `keep_capital`, a reading starts with a capital if what it replaces did: later rules look for sentence starts.
    """

    def __init__(self, keep_capital: bool = False):
        self._keep_capital = keep_capital
        self._steps: list[tuple[str, str | Reading]] = []

    def replace(self, pattern: str, replacement: str | Reading) -> None:
        def capitalised(match: Match) -> str:
            words = match.expand(replacement) if isinstance(replacement, str) else replacement(match)
            return words[:1].upper() + words[1:] if match[0][:1].isupper() else words

        self._steps.append((pattern, capitalised if self._keep_capital else replacement))

    def on(self, pattern: str) -> Callable[[Reading], Reading]:
        def add(reading: Reading) -> Reading:
            self.replace(pattern, reading)
            return reading

        return add

    def apply(self, text: Traced) -> Traced:
        for pattern, replacement in self._steps:
            text = text.sub(pattern, replacement, re.ASCII)
        return text


def word_set(words: str) -> frozenset[str]:
    return frozenset(words.split())


def table(entries: str) -> dict[str, str]:
    """Entries are parted by commas or line ends; the first word of each is its key."""
    pairs = (entry.strip().partition(" ") for entry in re.split("[,\n]", entries))
    return {key: value for key, _, value in pairs if key}


def any_of(words: "frozenset[str] | dict[str, str]") -> str:
    return "(?:" + "|".join(map(re.escape, sorted(words, key=lambda word: (-len(word), word)))) + ")"


def spell(letters: str) -> str:
    return " ".join(filter(str.isalnum, letters.upper())).translate(HIDE_LETTERS)


def before(match: Match, pattern: str) -> bool:
    return bool(compiled(f"(?:{pattern})$").search(match.string[max(0, match.start() - 40) : match.start()]))


def after(match: Match, pattern: str) -> bool:
    return bool(compiled(pattern).match(match.string[match.end() : match.end() + 40]))


def full_stop(match: Match, next_sentence: str = OPENS_SENTENCE) -> str:
    """A full stop, if the match ends with an abbreviation's dot that also ends the sentence."""
    return "." if match[0].endswith(".") and after(match, rf"[\"')\]]*(?:$| [\"'(]?(?:{next_sentence}))") else ""


def leads_on(words: str) -> bool:
    """Whether they end where no sentence can."""
    return bool(_LEADS_ON.search(words.rstrip()[-20:])) and not re.search(r"(?:\w:? A|: on|[A-Z]-) *$", words[-20:])
