"""Finding LaTeX formulas, and telling their dollar signs from those of prices."""

import re

from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START

_FORMULA = re.compile(
    r"(?<![\\$])\$\$(?P<display>[^$]{1,2000}+)\$\$(?!\$)"
    r"|\\\((?P<inline>(?:[^\\]|\\[^()]){1,2000}+)\\\)"
    r"|\\\[(?P<bracketed>(?:[^\\]|\\[^\[\]]){1,2000}+)\\\]"
    r"|(?<![\w\\$])\$(?P<dollars>(?:[^$\\]|\\.){1,500}+)\$(?!\$|(?!th\b|s\b)[^\W_])"
)
_NOTATION = re.compile(r"\\[a-zA-Z]|[=^_<>≤≥≠]")
_PROSE = re.compile(r"(?<![\\\w])(?!(?:sin|cos|tan|log|exp|mod|max|min)\b)(?:[a-zA-Z][a-z]{2,}|or|to|is|in|of)\b")


def set_aside(text: str) -> tuple[str, list[str]]:
    """The text with a number in place of each formula, out of Markdown's reach, and the formulas."""
    parts: list[str] = []
    formulas: list[str] = []
    done = start = 0
    while found := _FORMULA.search(text, start):
        start = found.start() + 1
        if _is_formula(kind := found.lastgroup or "", found[kind]):
            parts += [text[done : found.start()], f"{FORMULA_START}{len(formulas)}{FORMULA_END}"]
            formulas.append(" ".join(found[kind].split()))
            done = start = found.end()
    return "".join(parts) + text[done:], formulas


def put_back(text: str, formulas: list[str]) -> str:
    def formula(number: re.Match[str]) -> str:
        return FORMULA_START + "".join(formulas[int(number[1]) : int(number[1]) + 1]) + FORMULA_END

    return re.sub(rf"{FORMULA_START}(\d{{1,7}}){FORMULA_END}", formula, text)


def _is_formula(kind: str, content: str) -> bool:
    has_notation, has_prose = bool(_NOTATION.search(content)), " " in content and bool(_PROSE.search(content))
    if not any(map(str.isalnum, content)):
        return False
    if kind == "bracketed":  # or brackets that are escaped for Markdown
        return has_notation or (not _PROSE.search(content) and bool(re.search(r"[+*/]|[a-z] ?-", content)))
    if kind != "dollars":
        return has_notation or not has_prose
    if "\n\n" in content or "`" in content or (content.rstrip()[-1] in "-–/(,=+" and "^" not in content):
        return False
    if content != content.strip():
        return content[0] == content[-1] == " " and has_notation and ("\\" in content or not has_prose)
    return not has_prose or (has_notation and ("\\" in content or not content[0].isdigit()))
