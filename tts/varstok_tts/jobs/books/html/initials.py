"""A paragraph's first letter, where a picture stands for it."""

import re

from varstok_tts.text.english.rules import word_set

_LETTER = re.compile(
    r"(?i:(?:(?:illustrated|illuminated|decorat\w+|ornate|drop|dropped|large)[ -]?)*+"
    r"(?:(?:cap|capital|initial|letter):? )*+)([\"“‘']?[A-Z])[\"”’']?"
)
# A, I and O are words too. They begin a longer word if what follows cannot begin one, or if it makes one of these.
_BEGINS_A_WORD = re.compile(
    r"(?:[bcfgp][lr]?|[dt][rw]?|s(?:[klmnw]|[cpt]r?|pl|qu)?|[cpstw]h|[st]hr|wr|kn|qu|[hjklmnrvwyz])?[aeiouy]"
)
_WORDS = word_set("""
    about above abroad according across again against ago ahead alas alice alone along amid among anew another any
    anyone anything apart around aside away awake imagine isabel item its one open our out outside over
""")


def initial_of(description: str) -> str:
    """The letter that a picture's `alt` names, with any quote before it, or nothing."""
    found = _LETTER.fullmatch(description.strip()[:80])
    return found[1] if found else ""


def with_initial(initial: str, text: str, gap: str) -> str:
    """`gap` is what the markup has between the picture and the text: nothing, a space, or "\\n" for a block's end."""
    letter, text = initial[-1], text.lstrip()
    word = re.match(r"[\"“‘']?([A-Za-z]*)", text)
    rest = word[1] if word else ""
    is_a_word, touches = letter in "AIO", not gap
    if rest[:1] == letter and not touches:  # the text has the letter too, for readers that show no pictures
        return text
    if rest[1:].islower() and rest[0].isupper():
        return f"{initial} {text}" if is_a_word else text if rest[0] == letter or not touches else initial + text
    stands_alone = _BEGINS_A_WORD.match(rest.lower()) and (gap == " " or (letter + rest).lower() not in _WORDS)
    return f"{initial} {text}" if is_a_word and stands_alone and not touches else initial + text
