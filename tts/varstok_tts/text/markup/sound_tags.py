"""Directions such as `[laughs]` and `*sighs*`, which chatbots write and which are not meant to be said."""

import re

from varstok_tts.text.english.rules import Match, after, before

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
