"""What is written beside a sentence and is no part of it: citation marks, and directions such as `[laughs]`."""

import re

from varstok_tts.text.characters import SUPERSCRIPT_DIGITS
from varstok_tts.text.english.rules import Match, after, before
from varstok_tts.text.english.vocabulary import SHORT_WORDS

# Footnote and citation marks, told from powers and from lists of numbers.

_LOWERED = str.maketrans(SUPERSCRIPT_DIGITS, "0123456789")
_RAISED = f"[{SUPERSCRIPT_DIGITS}]{{1,3}}"
_SUPERSCRIPT = re.compile(rf"(?<![{SUPERSCRIPT_DIGITS}⁻])(?:\({_RAISED}\)|{_RAISED}(?:(?:, ?|[⁻–-]){_RAISED}){{0,9}})")
_CITATION = re.compile(
    r" ?\[[1-9]\d{0,2}(?:(?:[,;] ?| ?[-–] ?)[1-9]\d{0,2}){0,20}(?:, pp?\. ?[\d–-]{1,9})?\](?:[,–-] ?(?=\[\d))?"
)
_OTHER_MARKS = re.compile(
    r"\[\^[\w-]{1,20}\]:?| ?\[(?:(?:citation|clarification) needed|(?:note|nb) \d{1,3}|edit|cite: ?[\d, ]{1,40})\]"
    r"|(?<=[.,\"])\[[a-z]\]| ?【\d[^【】]{0,60}】|[†‡]"
)
_BASES = r"(?i:sin|cos|tan|log|sec|(?:kilo|centi|milli)?met(?:er|re)s?|f[eo]{2}t|inch(?:es)?|miles?|yards?|seconds?)"
_BEFORE_A_LIST = (
    r"[=:(+*\[] ?|\b(?i:is|are|was|equals?|gives?|returns?|becomes|list|array|vector|interval|range|shape|press|option)"
)


def without_note_marks(text: str, doubtful: list[str]) -> str:
    text = _CITATION.sub(_citation, _OTHER_MARKS.sub("", text))
    return text if text.isascii() else _SUPERSCRIPT.sub(_superscript, text)


def _citation(mark: Match) -> str:
    is_index = mark[0][0] == "[" and before(mark, r"\b[a-zA-Z]|_\w*")
    is_choice = re.fullmatch(r" \[\d\]", mark[0]) and after(mark, " [A-Z][a-z]") and not before(mark, '[.?!"]')
    if is_index or is_choice or before(mark, _BEFORE_A_LIST) or not mark.start():
        return mark[0]
    return " " * after(mark, r"\w")


def _superscript(mark: Match) -> str:
    if after(mark, r"/\d") and not before(mark, r"[^\W\d]|[)\]]|10"):  # the top of a fraction, unlike x²/2
        return f" {mark[0].translate(_LOWERED)}"
    if before(mark, r"^|\s") and after(
        mark, r"(?!(?:[AIO]|A[nst]|B[ey]|[DGNST]o|[HMW]e|I[fnst]|My|O[fhnr]) )[A-Z][a-z]?\b"
    ):  # an isotope
        return mark[0].translate(_LOWERED)
    word = re.search(r"[^\W\d_]*$", mark.string[max(0, mark.start() - 20) : mark.start()])
    base = word[0] if word else ""
    if base:
        is_symbols = len(base) < 3 and (base.lower() not in SHORT_WORDS or base in ("ax", "by"))
        is_power = is_symbols or re.fullmatch(_BASES, base) or before(mark, r"\d ?in|[\d=+/] ?[a-z]{2,3}(?<!\d ...)")
    else:
        is_power = before(mark, r"\d(?<!\b(?:1[5-9]|20)\d\d)|[)\]](?<![a-zA-Z.]{3}.)(?<!\d{4}.)")
    return mark[0] if is_power else " " * after(mark, r"\w")


# Directions such as `[laughs]` and `*sighs*`, which chatbots write and which are not meant to be said.

_VERBS = (
    "laugh|chuckle|giggle|snicker|cackle|sigh|gasp|groan|moan|grunt|growl|cough|sneeze|sniff|sniffle|snort|scoff|sob|"
    "weep|cry|crie|whimper|yawn|gulp|hiccup|hum|whistle|whisper|murmur|mutter|mumble|shout|scream|stammer|stutter|"
    "inhale|exhale|breathe|pant|smile|grin|smirk|wink|nod|shrug|blush|frown|wince|shudder|clap|cheer|snore|pause"
)
_STEMS = "|".join(verb.removesuffix("e") for verb in _VERBS.split("|"))
_GESTURES = (
    r"clear(?:s|ing)? (?:\w+ )?throat|(?:takes a )?(?:deep|sharp) breath|roll(?:s|ing) (?:\w+ )?eyes|"
    r"shakes (?:\w+ )?head|raises (?:an )?eyebrows?|leans (?:in|back|forward|closer)"
)
_NOISES = "laughter|applause|music|silence|inaudible|unintelligible|crosstalk|noise|breath"
_MANNER = r"[a-z]{2,14}ly"
_ACTION = rf"(?:{_MANNER} )?(?:(?:{_STEMS})(?:e?s|[bdmp]?ing)|{_GESTURES})(?: (?:{_MANNER}|again))?"
_SOUND = rf"(?:(?:soft|loud|light|heavy|deep|long|nervous|upbeat|background) )?(?:{_VERBS}|{_NOISES})"
_TAG = re.compile(
    rf"(?<![\w*\]])(?:\[(?:{_ACTION}|{_SOUND})\.?\](?![(\[:])|\((?:{_ACTION}|laughter|applause|sigh|inaudible)\.?\)"
    rf"|(?P<stars>\*{{1,2}})(?:{_ACTION}|sigh|gasp|cough|yawn|gulp|sniff|chuckle|giggle)(?P=stars)(?![\w*]))",
    re.IGNORECASE,
)


def without_sound_tags(text: str) -> str:
    return _TAG.sub(_kept, text) if re.search(r"[\[(*]", text) else text


def _kept(tag: Match) -> str:
    """Within a sentence, stars are emphasis, as in "she *sighs* a lot", and parentheses are an aside."""
    if tag[0][0] == "[":
        return ""
    opens = before(tag, r"(?:^|[\n.?!…,:\"*\])—]) *")
    stands_alone = after(tag, r" *(?:$|\n|[A-Z\"*\[(])") or (tag[0][1].islower() and after(tag, " [a-z]"))
    is_label = tag["stars"] == "**" and tag[0][2].isupper()
    return "" if opens and stands_alone and not is_label and not after(tag, r" (?:is|was|can|means)\b") else tag[0]
