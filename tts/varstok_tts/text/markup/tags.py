"""What HTML's tags mean, in a chatbot's answer and in a book alike."""

import re

from varstok_tts.text.characters import SUPERSCRIPT_DIGITS
from varstok_tts.text.english.rules import any_of, word_set

BLOCKS = word_set("""
    address article aside blockquote body caption dd details div dl dt figcaption figure footer h1 h2 h3 h4 h5 h6 header
    hgroup hr html li main nav ol p pre section summary table tbody thead tr ul
""")
VOID = word_set("area base br col embed hr img input link meta source track wbr")
THOUGHTS = word_set("think thinking thought reasoning reflection scratchpad")
UNREAD = THOUGHTS | word_set("script style head template noscript svg rt tool_call")
KNOWN = UNREAD | BLOCKS | word_set("a b code em i s span speak strong sub sup td th u")

# Private-use characters, which stand for our own tags while the rest is parsed.
FIRST_PLACEHOLDER, PLACEHOLDERS = 0xF0000, 65_000
PLACEHOLDER = f"[{chr(FIRST_PLACEHOLDER)}-{chr(FIRST_PLACEHOLDER + PLACEHOLDERS)}]"

ATTRIBUTE = r"""\s+[a-zA-Z_:][\w:.-]*+(?:\s*=\s*(?:[^\s"'=<>`]+|'[^']*'|"[^"]*"))?"""
TAG = re.compile(rf"<(?P<closing>/)?(?P<tag>[a-zA-Z][\w-]*+)(?P<attributes>(?:{ATTRIBUTE})*+)\s*(?P<empty>/)?>")

_OPENING_THOUGHT = re.compile(rf"\s*<({any_of(THOUGHTS)})>.*?</\1>", re.DOTALL | re.IGNORECASE)
_RAISED = str.maketrans("0123456789-−", SUPERSCRIPT_DIGITS + "⁻⁻")


def without_opening_thought(text: str) -> str:
    """Cut before parsing, since a thought may leave a fence or a quote open, and so hide its own end."""
    thought = _OPENING_THOUGHT.match(text)
    return text[thought.end() :] if thought else text


def is_tag_only_if_closed(tag: re.Match[str]) -> bool:
    """Whether it looks like words in angle brackets, as `<Enter>` and `<A storm is coming>` do."""
    name, attributes = tag["tag"].lower(), re.findall(ATTRIBUTE, tag["attributes"])
    has_values = ["=" in each for each in attributes]
    return not tag["closing"] and (not any(has_values) if attributes else name not in KNOWN | VOID)


def is_in_prose(tag: re.Match[str], prior: str, following: str) -> bool:
    """Whether it stands as a word does between this text and that, as in "type your <address> here"."""
    name = tag["tag"].lower()
    if tag["attributes"] or re.match(r"[\w<]", following) or re.search(r"[\w>]\Z", prior):
        return False
    if re.match(r" (?:tags?|elements?|is|and|or)\b", following) or re.search(r"\b(?i:an?|the|your) \Z", prior):
        return name not in THOUGHTS or follows_a_word(prior)
    opens_clause = re.search(r"[,:] \Z", prior) or re.match(" [a-z]", following)
    return name not in VOID | THOUGHTS and (follows_a_word(prior) or bool(opens_clause and not tag["closing"]))


def follows_a_word(prior: str) -> bool:
    """Then a tag in prose is a word unless its own sentence closes it."""
    return bool(re.search(r"\w [(\"']?\Z", prior))


def raised(text: str) -> str:
    """The content of `<sup>`. Numbers become superscripts, which are later told to be powers or note marks."""
    return text.translate(_RAISED) if re.fullmatch(r"[-−]?\d[\d,-]*", text) else text
