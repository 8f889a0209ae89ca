"""Finding LaTeX formulas, and telling their dollar signs from those of prices."""

import re
from collections.abc import Iterator

from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START

_FORMULA = re.compile(
    r"(?<![\\$])\$\$(?P<display>[^$]{1,2000}+)\$\$(?!\$)"
    r"|\\\((?P<inline>(?:[^\\]|\\[^()]){1,2000}+)\\\)"
    r"|\\\[(?P<bracketed>(?:[^\\]|\\[^\[\]]){1,2000}+)\\\]"
    r"|(?<![\w\\$])\$(?P<dollars>(?:[^$\\]|\\.){1,500}+)\$(?!\$|(?!th\b|s\b)[^\W_])"
)
_NOTATION = re.compile(r"\\[a-zA-Z]|[=^_<>≤≥≠]")
_PROSE = re.compile(r"(?<![\\\w])(?!(?:sin|cos|tan|log|exp|mod|max|min)\b)(?:[a-zA-Z][a-z]{2,}|or|to|is|in|of)\b")

# What follows a price. Within a formula, a mark that looks like a sentence's end comes after some command.
_ENDS_SENTENCE = re.compile(r"(?! )[^\\]*?(?:(?:[.?]|[a-z]{2}!)[\"')*_]*\s|! [A-Z][a-z'])")
_UNCLOSED = re.compile(
    r"(?<![\\$])\$\$[^$]{0,2000}+\Z"
    r"|\\\((?:[^\\]|\\[^()]){0,2000}+\Z"
    r"|\\\[(?:[^\\]|\\[^\[\]]){0,2000}+\Z"
    r"|(?<![\w\\$])\$(?P<dollars>(?:[^$\\]|\\.){0,500}+)\Z"
)


def set_aside(text: str) -> tuple[str, list[str]]:
    """The text with a number in place of each formula, out of Markdown's reach, and the formulas."""
    parts: list[str] = []
    formulas: list[str] = []
    done = 0
    for found in _formulas(text):
        parts += [text[done : found.start()], f"{FORMULA_START}{len(formulas)}{FORMULA_END}"]
        formulas.append(" ".join(found[found.lastgroup or ""].split()))
        done = found.end()
    return "".join(parts) + text[done:], formulas


def blanked(text: str) -> str:
    """The text with letters in place of each formula, cut short before one that more text could still close."""
    parts: list[str] = []
    done = 0
    for found in _formulas(text):
        parts += [text[done : found.start()], "x" * len(found[0])]
        done = found.end()
    text, start = "".join(parts) + text[done:], 0
    while found_open := _UNCLOSED.search(text, start):
        if not _is_no_formula(found_open["dollars"] or ""):
            return text[: found_open.start()]
        start = found_open.start() + 1
    return text


def put_back(text: str, formulas: list[str]) -> str:
    def formula(number: re.Match[str]) -> str:
        return FORMULA_START + "".join(formulas[int(number[1]) : int(number[1]) + 1]) + FORMULA_END

    return re.sub(rf"{FORMULA_START}(\d{{1,7}}){FORMULA_END}", formula, text)


def _formulas(text: str) -> Iterator[re.Match[str]]:
    start = 0
    while found := _FORMULA.search(text, start):
        start = found.start() + 1
        if _is_formula(kind := found.lastgroup or "", found[kind]):
            yield found
            start = found.end()


def _is_no_formula(after_dollar: str) -> bool:
    """However it goes on."""
    return "\n\n" in after_dollar or "`" in after_dollar or bool(_ENDS_SENTENCE.match(after_dollar))


def _is_formula(kind: str, content: str) -> bool:
    has_notation, has_prose = bool(_NOTATION.search(content)), " " in content and bool(_PROSE.search(content))
    if not any(map(str.isalnum, content)):
        return False
    if kind == "bracketed":  # or brackets that are escaped for Markdown
        return has_notation or (not _PROSE.search(content) and bool(re.search(r"[+*/]|[a-z] ?-", content)))
    if kind != "dollars":
        return has_notation or not has_prose
    if _is_no_formula(content) or (content.rstrip()[-1] in "-–/(,=+" and "^" not in content):
        return False
    if content != content.strip():
        return content[0] == content[-1] == " " and has_notation and ("\\" in content or not has_prose)
    return not has_prose or (has_notation and ("\\" in content or not content[0].isdigit()))
