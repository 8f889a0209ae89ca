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
# After these, the sentence needs what is in the brackets.
_NEEDS_MORE = (
    r"[=:(+*\[<>] ?|\b(?i:an?|the|this|that|these|my|your|his|its|our|their|each|every|of|to|in|on|at|by|for|from|with|"
    r"into|as|than|about|between|and|or|but|not|only|am|is|are|was|were|be|been|has|have|had|equals?|gives?|gave|gets?|"
    r"got|returns?|becomes|became|makes?|made|takes?|took|uses?|see|saw|says?|said|press|choose|chose|select|pick|enter|"
    r"type|dial|click|try|add|want|need|scored?|rolled|won|bought|called|named|learn(?:ed|s|t)?|casts?|gained|"
    r"obtain(?:ed|s)?|received|selected|activated?|equip(?:ped)?|open(?:ed)?|used|tap|hit|then|"
    r"acquired|unlocked|list|array|vector|interval|range|shape|option|number|item|step|page|room|level|line|row|answer|"
    r"values?|numbers|indices|coordinates|size|age|word|skill|spell) ?"
)
_REPORTS = r" (?:show|propos|report|found|introduc|describ|argu|suggest|demonstrat|observ|note[ds]|stud(?:y|ie))"
_ENDS_CLAUSE = r" *(?:$|[.,;:!?)]|(?:and|but|or|which|while|because)\b)"


def without_note_marks(text: str, doubtful: list[str]) -> str:
    """A mark that stood apart like a word, and so may have been one, is added to `doubtful`."""

    def kept(mark: Match) -> str:
        if not _is_citation(mark):
            return mark[0]
        if mark[0][0] == " " and before(mark, r"\w"):
            doubtful.append(mark[0].strip(" ,–-"))
        return " " * after(mark, r"\w")

    text = _CITATION.sub(kept, _OTHER_MARKS.sub(lambda mark: mark[0] * _is_a_word(mark), text))
    return text if text.isascii() else _SUPERSCRIPT.sub(_superscript, text)


def is_needed(bracket: Match) -> bool:
    """Whether the words on either side show that a sentence is not whole without this."""
    goes_on = r" (?:is|was|are|were|can|means|has)\b|'s\b|,? (?:and|or) \[[A-Z]"
    return before(bracket, _NEEDS_MORE) or after(bracket, goes_on)


def _is_a_word(mark: Match) -> bool:
    """As in "click [edit] to go on"."""
    return mark[0].startswith((" [edit", " [note")) and (is_needed(mark) or after(mark, r" [a-z]"))


def _is_citation(mark: Match) -> bool:
    if not mark.start():
        return False
    if mark[0][0] == "[":  # set close, as in "said[1]" and unlike "x[1]"
        return not before(mark, r"\b[a-zA-Z]|_\w*|[=:(+*\[<>]|\b(?:list|array|vector|range|shape)")
    if before(mark, r"[.?!][\"')]?"):
        return not after(mark, " [a-z]") or before(mark, r" al\.")
    if before(mark, _NEEDS_MORE):
        return False
    if after(mark, _REPORTS) or after(mark, r" ?\[\d") or before(mark, r"\b(?:work|stud(?:y|ies)|papers?|research)"):
        return True
    if before(mark, r"\b[a-z]+,?"):
        return after(mark, _ENDS_CLAUSE)
    # After a name, it may be an age or a score, above all where other names have theirs.
    is_early = re.fullmatch(r" \[\d\]", mark[0]) is not None
    is_listed = before(mark, r"\d\][^.?!]*") or before(mark, r"(?:: |, | and )\w+")
    return after(mark, r"$|[.?!]") and (before(mark, r"\b(?:in|of|the) \w+") or (is_early and not is_listed))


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
_SURE = re.compile(r"(?i:laughter|applause|inaudible|unintelligible|crosstalk)|Music|[A-Z][a-z]+ [a-z ]+")
_FINITE = re.compile(rf"\b(?:(?:{_STEMS})e?s|clears|takes|rolls|shakes|raises|leans|inaudible|unintelligible)\b")
_BARE = re.compile(r"(?!(?:laugh|chuckle|sigh|gasp|cough|sniff|groan|yawn)$)(?![a-z]+(?:s|ing)$)[a-z]+")


def without_sound_tags(text: str) -> str:
    return _TAG.sub(_kept, text) if re.search(r"[\[(*]", text) else text


def _is_direction(tag: Match) -> bool:
    """`[laughs]` tells of a speaker. `[Whisper]` may be a name, unless it stands between sentences."""
    opens, words = before(tag, r"(?:^|[\n.?!…\"*\])—]|[^\s\w,:]) *"), tag[0].strip("[].")
    is_label = before(tag, r": *") and (words.islower() or after(tag, r" +[A-Z]"))
    if (opens or is_label) and after(tag, r" *(?:$|\n|[^\sa-z,;:'])"):
        return True
    if is_needed(tag) and not is_label:
        # A verb such as "laughs" is no object of the word before it.
        return words.islower() and bool(_FINITE.search(words)) and not before(tag, r"\b(?:the|word|of|and) ")
    return bool(_SURE.fullmatch(words)) or (words.islower() and not (_BARE.fullmatch(words) and before(tag, r"\w ")))


def _kept(tag: Match) -> str:
    """Within a sentence, stars are emphasis, as in "she *sighs* a lot", and parentheses are an aside."""
    if tag[0][0] == "[":
        return "" if _is_direction(tag) else tag[0]
    opens = before(tag, r"(?:^|[\n.?!…,:\"*\])—]) *")
    stands_alone = after(tag, r" *(?:$|\n|[A-Z\"*\[(])") or (tag[0][1].islower() and after(tag, " [a-z]"))
    is_label = tag["stars"] == "**" and tag[0][2].isupper()
    return "" if opens and stands_alone and not is_label and not after(tag, r" (?:is|was|can|means)\b") else tag[0]
