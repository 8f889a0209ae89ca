"""Lines and Markdown to paragraphs of running text."""

import re
from typing import NamedTuple

from varstok_tts.text.characters import clean
from varstok_tts.text.markup.pauses import mark_pauses, take_pauses

_BULLET = re.compile(r"(?:[-*+•‣⁃·] +(?:\[[ xX]\] +)?|•)")
_NUMBERED = re.compile(r"(\d{1,3})[.)] +")
_HEADING = re.compile(r"#{1,6} +")
_RULE = re.compile(r"[-=*_~|: ]{3,}|(?:```|~~~).{0,40}")
_TAGS = "a|b|i|u|p|s|em|strong|br|hr|div|span|li|ul|ol|h[1-6]|code|pre|sub|sup|img|blockquote|speak|break"
_INLINE = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"!?\[([^\[\]]{0,300})\]\((?:[^()\s]|\([^()\s]{0,100}\)){0,500}(?: \"[^\"]{0,200}\")?\)", r"\1"),
        (r"\[\^\w{1,20}\]|(?<=[a-z.,\"]{2})(?:\[\d{1,3}\]){1,9}", ""),  # footnote marks
        (r"</?(?:br|p|li|div) ?/?>", " "),
        (rf"</?(?:{_TAGS})(?: [a-z-]{{1,20}}=[^<>]{{0,300}})? ?/?>", ""),
        (r"(?<=\d)\*(?=\d)|(?<=\w) \* (?=\d)", " times "),
        (r"(?<![@#$%&*!^])(?=!*+[@#$%&*^]!*+[@#$%&^]!*+[@#$%&*^])[@#$%&*!^]+", " "),  # comic-strip swearing
        (r"\*+|`+|~~+|(?<![\w/])_+|(?<!_)_++(?![\w@])", ""),
        (r"(?<!\S)(?:[:;=]-?[()DPp/|]{1,3}|<3|[xX]D|\^\^)(?![^\s.,!?])", ""),  # emoticons
        (r"(?<!\S):[a-z][a-z_]{1,30}:(?!\w)", ""),  # emoji by name
    ]
]


class Paragraph(NamedTuple):
    text: str  # as written, without markup; empty if there are only pauses
    pauses: dict[int, float]  # seconds, by the place where the text goes on


def paragraphs(text: str) -> list[Paragraph]:
    """A line end is a space and a blank line parts paragraphs. A heading, list item or table row stands alone."""
    blocks: list[list[str]] = [[]]
    in_list = False
    for raw in mark_pauses(clean(text)).split("\n"):
        line = raw.strip().lstrip("> ") if re.match(r" *>+(?![\d=])", raw) else raw.strip()
        block = blocks[-1]
        # Wrapping can leave a dash or a number at the start of a line, in the middle of a sentence.
        mid_sentence = bool(block) and not in_list and len(block[-1]) > 40 and block[-1][-1] not in ".:!?"
        if not line or _RULE.fullmatch(line):
            blocks.append([])
            in_list = False
        elif heading := _HEADING.match(line):
            blocks += [[line[heading.end() :].rstrip("# ")], []]
        elif line[0] == line[-1] == "|":
            blocks += [[line.strip("|").replace("|", ",")], []]
        elif not mid_sentence and (item := _BULLET.match(line) or _NUMBERED.match(line)):
            blocks.append([(f"{item[1]}, " if item.groups() else "") + line[item.end() :]])
            in_list = True
        elif block and re.fullmatch("[a-zA-Z]-", block[-1][-2:]) and line[0].islower():
            block[-1] = _mend(block[-1])
            block.append(f"\0{line}")
        else:
            block.append(line)
    texts = [" ".join(block).replace(" \0", "") for block in blocks]
    return [Paragraph(*take_pauses(plain)) for text in texts if (plain := _without_marks(text))]


def _mend(line: str) -> str:
    """A hyphen at a line end splits one word, unless what comes before it usually starts a compound."""
    compound = re.search(r"(?i)(?:\b(?:well|self|half|all|non|high|long|one|two|[a-z]{3,5}ty)|-\w+)-$", line[-20:])
    return line if compound else line[:-1]


def _without_marks(text: str) -> str:
    for pattern, replacement in _INLINE:
        text = pattern.sub(replacement, text)
    return " ".join(text.split())
