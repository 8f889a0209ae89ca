"""Telling a speaker's label, such as `ANNA:`, from a line that only starts with a word and a colon."""

import re
from collections import Counter
from collections.abc import Collection

from varstok_tts.text.english.rules import word_set
from varstok_tts.text.markup.cast import cast_name

_LABEL = re.compile(r"(?P<name>[^\W\d_][\w.'’-]*+(?: (?:[\w#][\w.'’-]*+|&)){0,3}) ?:(?: +|$)(?P<words>.*)")
_BRACKETED = re.compile(r"(?m)^([-–—> ]*+)[\[(]([^\[\](),\n]{1,80})(?:,[^\[\]()]{0,200})?[\])]:?")
_ROLES = word_set("""
    man woman boy girl narrator announcer speaker interviewer host reporter all both crowd voice mr mrs ms miss dr
""")
_GIVEN_NAMES = word_set("""
    adam alex ali alice amy andrew ann anna anne ben beth bill bo bob carl carla carlos carol charlie chris claire clara
    dan daniel dave david ed elizabeth ella emily emma eric eve frank fred george hannah harry helen henry ian jack
    james jane jennifer jessica jim joe john jose julia karen kate kevin laura leo linda lisa liz lucy luke maria mary
    matt max mia michael mike nina noah oliver olivia omar paul peter rachel richard robert sam sara sarah sophie steve
    sue susan thomas tim tom william zoe
""")
_NO_NAMES = word_set("""
    note warning caution danger notice alert error step tip hint question answer remember look listen first second third
    next finally example rule chapter part lesson day number one two three ps update breaking important attention fact
    problem solution result reason summary conclusion reminder today tomorrow yesterday monday tuesday wednesday
    thursday friday saturday sunday
""")


class Labels:
    """The speakers of one file. A name that is not in the cast is read aloud, unless the file shows it to be one."""

    def __init__(self, cast: Collection[str]) -> None:
        self._cast = cast
        self._others: set[str] = set()

    def in_cast(self, name: str | None) -> str | None:
        """The name as the cast spells it."""
        return cast_name(name, self._cast) if name else None

    def unbracketed(self, text: str) -> str:
        """Captions also name a speaker as `[Anna]`, `(Anna)` or `[Anna, on the phone]`."""
        return _BRACKETED.sub(lambda found: f"{found[1]}{found[2]}: " if self.in_cast(found[2]) else found[0], text)

    def learn(self, lines: list[str]) -> None:
        labels = [(each["name"], each["words"]) for each in map(_LABEL.match, lines) if each and _may_be_label(each)]
        counts = Counter(name for name, _ in labels)
        for name, words in labels:
            is_given = _first_word(name) in _GIVEN_NAMES
            stands_out = name.isupper() and (is_given or not (words.isupper() or words[:1].islower()))
            takes_turns = len(counts) > 1 and (is_given or counts[name] > 1)
            if stands_out or takes_turns or _first_word(name) in _ROLES:
                self._others.add(name)

    def split(self, line: str) -> tuple[str | None, str]:
        """Who says a line, if it tells, and the words."""
        name, colon, words = line.replace("：", ":", 1).partition(":")
        is_label = colon and (self.in_cast(name) or name.strip() in self._others)
        return (name, words.strip()) if is_label else (None, line)


def _may_be_label(label: re.Match[str]) -> bool:
    """What follows a label starts a sentence. In "Monday: we leave" and "Score: 10", the colon is within one."""
    name = label["name"]
    is_titled = all(not word[0].islower() or word in ("on", "over") for word in name.split())
    starts_sentence = not re.match(r"\d", label["words"]) and not label["words"][:1].islower()
    return is_titled and (starts_sentence or name.isupper()) and _first_word(name) not in _NO_NAMES


def _first_word(name: str) -> str:
    return name.split()[0].rstrip(".").lower()
