"""Markup that a text has opened, and that more text could still close and so give another meaning."""

import re

from varstok_tts.text.english.rules import any_of
from varstok_tts.text.markup import formulas
from varstok_tts.text.markup.tags import KNOWN, THOUGHTS, UNREAD, VOID, without_opening_thought

_SAME_PARAGRAPH = r"(?!\n[ \t]*\n)"
_FENCE = r"(?m:^)(?:[ \t>]|[-*+] |\d+[.)] )*+(?P<fence>`{3,}+(?![^\n]*`)|~{3,}+)"
_ATTRIBUTE = r"""\s+[a-zA-Z_:][\w:.-]*+(?:\s*=\s*(?:[^\s"'=<>`]+|'[^']*'|"[^"]*"))?"""
# In the order in which Markdown takes them: nothing within code or a comment is a tag.
_MARKUP = re.compile(
    r"\\[^\w\s]"
    rf"|{_FENCE}[^\n]*+(?:.*?\n[ \t>]*(?P=fence)[`~]*[ \t]*(?=\n)|(?P<open_fence>.*))"
    rf"|(?P<ticks>`++)(?:(?:{_SAME_PARAGRAPH}.)*?(?:(?<!`)(?P=ticks)(?!`)|(?P<open_code>\Z)))?"
    r"|<!--(?:.*?-->|(?P<open_comment>))"
    rf"|<(?P<closing>/)?(?P<tag>[a-zA-Z][\w-]*+)(?P<attributes>(?:{_ATTRIBUTE})*+)\s*(?P<empty>/)?>"
    r"|(?<![\w\]])\[(?!\d+\]|\^)[^\[\]]{1,200}\]\[(?P<reference>(?!\d+\]|\^)[^\[\]]{1,200})\]",
    re.DOTALL,
)
_UNFINISHED = re.compile(
    "|".join(
        [
            r"\[[^\[\]]{0,60}\Z|【[^】]{0,61}\Z",  # a pause or a citation
            r"\]\((?:[^()]|\([^()]*+\))*+(?:\([^()]*+)?\Z",  # a link's address and title
            r"(?m:^) *\[[^^\n][^\n]*\]:[^\n]*+(?:\n[^\n]*+)?\Z",  # a reference's, which may go on in the next line
            rf"""<[a-zA-Z][\w-]*+(?:{_ATTRIBUTE})*+\s*(?:=\s*(?:'[^']*|"[^"]*)?)?\Z|<[!?][^>]*+\Z""",
            r"(?<![\w=])==[^\s=][^=]{0,1000}+\Z",  # highlighted words
            rf"{_FENCE}[^\n]*+\Z",
        ]
    )
)
_OPENS_THOUGHT = re.compile(rf"\s*<{any_of(THOUGHTS)}>", re.IGNORECASE)


def settled_length(text: str) -> int:
    """How much of `text` comes before any such markup."""
    answer = without_opening_thought(text)
    if answer == text and _OPENS_THOUGHT.match(text):
        return 0
    start, answer = len(text) - len(answer), formulas.blanked(answer)
    places = [len(answer)]
    open_tags: dict[str, int] = {}
    for found in _MARKUP.finditer(answer):
        tag = (found["tag"] or "").lower()
        if found["closing"]:
            open_tags.pop(tag, None)
        elif tag and not found["empty"] and _depends_on_its_end(tag, found["attributes"]):
            open_tags.setdefault(tag, found.start())
        elif found.lastgroup in ("open_code", "open_comment") or _is_undefined(found["reference"], answer):
            places.append(found.start())
    last_paragraph = max((gap.end() for gap in re.finditer(r"\n[ \t]*\n", answer)), default=0)
    if unfinished := _UNFINISHED.search(answer, last_paragraph):
        places.append(unfinished.start())
    return start + min(*places, *open_tags.values(), len(answer))


def open_fence(text: str) -> str:
    """The mark of the code fence that `text` ends within, if there is one."""
    return next((found["fence"] for found in _MARKUP.finditer(text) if found["open_fence"] is not None), "")


def thought_end(text: str) -> int:
    """Where the text's first thought ends, if nothing opened it, and otherwise 0."""
    if _OPENS_THOUGHT.match(text):
        return 0
    first = next((found for found in _MARKUP.finditer(text) if (found["tag"] or "").lower() in THOUGHTS), None)
    return first.end() if first and first["closing"] else 0


def _depends_on_its_end(tag: str, attributes: str) -> bool:
    """Whether a tag's content is not read, or it is a tag only if it is closed, unlike that of "press <Enter>"."""
    if tag in VOID or tag == "break":
        return False
    has_bare_words = any("=" not in each for each in re.findall(_ATTRIBUTE, attributes))
    return tag in UNREAD or tag == "sup" or has_bare_words or not (tag in KNOWN or attributes)


def _is_undefined(reference: str | None, text: str) -> bool:
    return reference is not None and not re.search(rf"(?im)^ *\[{re.escape(reference)}\]:.+\n.*\n", text)
