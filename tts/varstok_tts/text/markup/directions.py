"""What a text asks of its reading: pauses, takes, voices and pronunciations, in brackets or in SSML."""

import html
import re
from collections.abc import Collection
from dataclasses import dataclass

from varstok.errors import VarstokError
from varstok_tts.text.english.rules import TAG_START, after, before
from varstok_tts.text.markup.cast import cast_name
from varstok_tts.text.markup.tags import FIRST_PLACEHOLDER, PLACEHOLDER, PLACEHOLDERS

MAX_SECONDS = 10
MAX_TOTAL_SECONDS = 3600

_PAUSE = re.compile(
    r"\[ ?pause(?: ?[:=](?P<given>[^\[\]\n]{0,30})| (?P<bare>[\d.][^\[\]\n]{0,30}))? ?\]"
    r"|<break(?P<attributes>\s[^<>]{0,100})?/?>",
    re.IGNORECASE,
)
_LENGTH = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:(ms|milliseconds?)|s|secs?|seconds?)?", re.IGNORECASE)
_STRENGTHS = {"none": 0.0, "x-weak": 0.1, "weak": 0.25, "medium": 0.5, "strong": 0.75, "x-strong": 1.25}
_TAKE = re.compile(r"\[ ?take ?[:=]([^\[\]\n]{0,30})\]", re.IGNORECASE)
_VOICE = re.compile(r"<voice(?P<attributes>\s[^<>]{0,200})?(?<!/)>|(?P<closing></voice\s*>)", re.IGNORECASE)
_SSML = re.compile(
    r"<(?P<tag>sub|phoneme|say-as)(?P<attributes>\s[^<>]{1,500}?)"
    r"(?:/>|>(?P<words>(?:(?!</?(?:sub|phoneme|say-as)\b).){0,500}+)</(?P=tag)\s*>)",
    re.IGNORECASE | re.DOTALL,
)
_LINK = re.compile(r"(?<!!)\[([^\[\]\n]{1,200})\]\(/([^/\n]{1,200})/\)")
_SWAPPED = str.maketrans(f"<{TAG_START}", f"{TAG_START}<")
_ATTRIBUTE = re.compile(r"""(?<![\w-])([\w-]++)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"'/]+))""")


class BadDirection(VarstokError):
    """A fault to correct, where other text that cannot be spoken may be left out of a book."""


@dataclass(frozen=True)
class Silence:
    seconds: float


@dataclass(frozen=True)
class Take:
    number: int


@dataclass(frozen=True)
class VoiceStart:
    name: str | None  # as the cast spells it; None if the tag names nobody


@dataclass(frozen=True)
class Pronunciation:
    """How the words from here to the next `PRONUNCIATION_END` are said."""

    kind: str  # "alias", "ipa", or "say-as " and SSML's `interpret-as`
    value: str  # the alias, the IPA, or SSML's `format`


VOICE_END, PRONUNCIATION_END = "voice", "pronunciation"
Direction = Silence | Take | VoiceStart | Pronunciation | str


class Directions:
    """While markup is parsed, each direction is one private-use character."""

    def __init__(self, cast: Collection[str]) -> None:
        self._cast = cast
        self._marks: dict[Direction, str] = {}
        self._by_mark: dict[str, Direction] = {}

    def set_aside(self, text: str) -> str:
        if "[" not in text and "<" not in text:
            return text
        return _PAUSE.sub(self._pause, self._all_but_pauses(text))

    def set_aside_in_plain(self, text: str) -> str:
        """There, only what opens with `TAG_START` is a tag."""
        marked = self._all_but_pauses(text.translate(_SWAPPED))
        return re.sub(r"<[^<>]{0,600}>|<", "", marked).replace(TAG_START, "<")

    def _all_but_pauses(self, text: str) -> str:
        text = _LINK.sub(self._link, _SSML.sub(self._ssml, text))
        text = _VOICE.sub(self._voice, text) if self._cast else text
        return _TAKE.sub(lambda tag: self._mark(_take(tag)), text)

    def take_out(self, marked: str) -> tuple[str, list[tuple[int, Direction]]]:
        """The text without its directions, and each of them with the place where the text goes on."""
        parts: list[str] = []
        placed: list[tuple[int, Direction]] = []
        waiting: list[Direction] = []
        length, has_space = 0, False
        for part in filter(None, re.split(f"({PLACEHOLDER})", marked)):
            if (direction := self._by_mark.get(part)) == PRONUNCIATION_END and not waiting:
                placed.append((length, PRONUNCIATION_END))
            elif direction:
                waiting.append(direction)
            elif words := part.strip():
                parts_words = any(not isinstance(each, Pronunciation) for each in waiting)
                is_apart = words[0] not in ",.;:?!)" if parts_words else has_space or part[0] == " "
                gap = " " * (length > 0 and is_apart)
                placed += [(length + len(gap), each) for each in waiting]
                parts.append(gap + words)
                length, waiting = length + len(parts[-1]), []
            has_space = has_space if direction else part[-1] == " "
        return "".join(parts), placed + [(length, each) for each in waiting]

    def _mark(self, direction: Direction) -> str:
        if direction not in self._marks:
            if len(self._marks) == PLACEHOLDERS:
                raise BadDirection(f"the text has over the limit of {PLACEHOLDERS:,} different directions; split it")
            self._marks[direction] = chr(FIRST_PLACEHOLDER + len(self._marks))
            self._by_mark[self._marks[direction]] = direction
        return self._marks[direction]

    def _pronounced(self, words: str, how: Pronunciation) -> str:
        words = " ".join(words.split()) or (how.value if how.kind in ("alias", "ipa") else "")
        return self._mark(how) + words + self._mark(PRONUNCIATION_END)

    def _link(self, link: re.Match[str]) -> str:
        return self._pronounced(link[1], Pronunciation("ipa", link[2])) if _gives_ipa(link[1], link[2]) else link[0]

    def _pause(self, tag: re.Match[str]) -> str:
        is_button = before(tag, r"\b(?i:press|click|tap|hit|push)(?:e[sd]|s|ing)?(?: on)?(?: the)? ") or after(
            tag, r" (?:button|key|icon)\b"
        )
        return tag[0] if is_button and tag[0].lower() == "[pause]" else self._mark(Silence(_seconds(tag)))

    def _ssml(self, element: re.Match[str]) -> str:
        tag, attributes, words = element["tag"].lower(), _attributes(element), element["words"] or ""
        if tag == "sub":  # without an alias it is HTML's subscript
            alias = attributes.get("alias")
            return element[0] if alias is None else self._pronounced(words, Pronunciation("alias", alias))
        if tag == "say-as":
            kind = attributes.get("interpret-as", "").lower()
            return self._pronounced(words, Pronunciation(f"say-as {kind}", attributes.get("format", "").lower()))
        if attributes.get("alphabet", "ipa").lower() != "ipa" or "ph" not in attributes:
            raise BadDirection(f'the <phoneme> of {words[:40]!r} gives no IPA; write alphabet="ipa" ph="..."')
        return self._pronounced(words, Pronunciation("ipa", attributes["ph"].strip("/[]")))

    def _voice(self, tag: re.Match[str]) -> str:
        if tag["closing"]:
            return self._mark(VOICE_END)
        written = _attributes(tag).get("name")
        name = None if written is None else cast_name(written, self._cast)
        if written is not None and name is None:
            raise BadDirection(f"the voice {written!r} is not in the cast ({', '.join(self._cast)}); add it")
        return self._mark(VoiceStart(name))


def with_own_ssml(text: str) -> str:
    """For a `PlainText`: the text, with its `<sub>`, `<phoneme>` and `<say-as>` marked as tags."""
    return _SSML.sub(lambda element: element[0].replace("<", TAG_START), text)


def open_voices(text: str) -> str:
    """The `<voice>` tags that a text leaves open, which are to be put before what follows it."""
    tags: list[str] = []
    for tag in _VOICE.finditer(text):
        if tag["closing"]:
            del tags[-1:]
        else:
            tags.append(tag[0])
    return "".join(tags)


def check_pauses(lengths: list[float], earlier: float = 0.0) -> None:
    """`earlier` is the sum of the text's other pauses."""
    if max(lengths, default=0) > MAX_SECONDS + 1e-6:
        raise BadDirection(f"a pause of {max(lengths):g} s is over the limit of {MAX_SECONDS} s; shorten it")
    if earlier + sum(lengths) > MAX_TOTAL_SECONDS:
        raise BadDirection(f"the pauses add up to over the limit of {MAX_TOTAL_SECONDS} s; split the text")


def _gives_ipa(words: str, address: str) -> bool:
    """Whether a link leads to sounds, and not to a folder as `[the manual](/docs/)` does.

    Without a letter of IPA's own, it must be the word's consonants with other vowels, as in `[lead](/led/)`.
    """

    def consonants(letters: str) -> str:
        return re.sub(r"(.)\1", r"\1", re.sub("[^bdfgklmnprstv]", "", letters.translate(str.maketrans("cz", "ks"))))

    if re.search("[ɐ-˿æðŋθœøçβχᵻ]", address):
        return True
    is_respelled = words.isalpha() and address != words.lower() and re.fullmatch("[abd-pr-wz':]+", address)
    return bool(is_respelled) and "" != consonants(address) == consonants(words.lower())


def _attributes(tag: re.Match[str]) -> dict[str, str]:
    found = _ATTRIBUTE.findall(tag["attributes"] or "")
    return {name.lower(): html.unescape("".join(value)) for name, *value in found}


def _seconds(tag: re.Match[str]) -> float:
    attributes = _attributes(tag)
    written = next((each for each in (tag["given"], tag["bare"], attributes.get("time")) if each is not None), None)
    if written is None:
        return _STRENGTHS.get(attributes.get("strength", "").lower(), _STRENGTHS["medium"])
    if not (length := _LENGTH.fullmatch(written.strip())):
        raise BadDirection(f"the pause {' '.join(tag[0].split())} has no length that can be read; write 1.5s or 800ms")
    seconds = float(length[1]) / (1000 if length[2] else 1)
    check_pauses([seconds])
    return round(seconds, 3)


def _take(tag: re.Match[str]) -> Take:
    if not re.fullmatch(r" *[1-9]\d{0,5} *", tag[1]):
        raise BadDirection(f"{tag[0]} has no number that can be read; write [take:2], counting from 1")
    return Take(int(tag[1]))
