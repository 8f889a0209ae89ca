"""MathML to the LaTeX that the text rules read. Its `alttext` is often a placeholder, so the structure comes first."""

import re

from selectolax.lexbor import LexborNode

from varstok_tts.documents.books.html.parsing import elements_in, name_of, text_of
from varstok_tts.text.english.formulas import read_formula
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, table, word_set

_DEEPEST = 60
_AND = r" \text{and} "
_COMMANDS = table("""
    ∈ in, ∉ notin, ⊂ subset, ⊆ subseteq, ∪ cup, ∩ cap, ≡ equiv, ∝ propto, ∼ sim, ≅ cong, ∓ mp, ≪ ll, ≫ gg, ∀ forall
    ∃ exists, ⇒ Rightarrow, ⟹ Rightarrow, ⇔ iff, ⟺ iff, ↦ mapsto, ¬ neg, ∧ land, ∨ lor, ⊥ perp, ∅ emptyset, ∇ nabla
    ∂ partial, ∘ circ, ∖ setminus, ∑ sum, ∏ prod, ∫ int, ∮ oint, ∬ iint, ⋅ cdot, ∙ cdot, ∗ ast, ⋯ cdots, ⋮ cdots
    ⋱ cdots, … ldots, ∣ mid, ⩽ leq, ⩾ geq, ℏ hbar, ⟶ rightarrow, ⇐ Leftarrow, ⟸ Leftarrow
""")
_SIGNS = {"{": "(", "}": ")", "\\": r"\setminus ", "^": "", "_": " ", "$": r"\$", "′": "'", "″": "''", "∕": "/"}
_LATEX = str.maketrans(_SIGNS | {sign: f"\\{name} " for sign, name in _COMMANDS.items()})
_FUNCTIONS = word_set("sin cos tan cot sec csc arcsin arccos arctan sinh cosh tanh ln log exp det max min lim")
_ACCENTS = table(
    "¯ bar, ‾ bar, ― bar, _ bar, \u0304 bar, ^ hat, ˆ hat, ~ tilde, ˜ tilde, ˙ dot, ¨ ddot, → vec, \u20d7 vec"
)
_SHAPES = {
    "mfrac": r"\frac{%s}{%s}",
    "msup": "%s^{%s}",
    "mover": "%s^{%s}",
    "msub": "%s_{%s}",
    "munder": "%s_{%s}",
    "msubsup": "%s_{%s}^{%s}",
    "munderover": "%s_{%s}^{%s}",
}
_UNREAD = word_set("annotation annotation-xml mphantom mspace none mprescripts")


def formula_of(math: LexborNode, is_english: bool) -> str:
    """A formula's text, for a `PlainText`. Content MathML has no written form, and gives its `alttext` or nothing."""
    if any(name_of(each) == "apply" for each in _shown(math)):
        return math.attrs.sget("alttext")
    latex = " ".join(re.sub(f"[{FORMULA_START}{FORMULA_END}]", "", _latex(math, 0)).split())
    if not latex:
        return math.attrs.sget("alttext")
    if any(map(str.isalnum, latex)):
        return f"{FORMULA_START}{latex if is_english else latex.replace(_AND, ' ')}{FORMULA_END}"
    # A paragraph of signs alone would count as having no words. Some signs, as at a proof's end, have no name.
    names = read_formula(latex) if is_english else ""
    return f" {names} " if any(map(str.isalnum, names)) else names


def _shown(math: LexborNode) -> list[LexborNode]:
    children = [*elements_in(math)]
    return [*elements_in(children[0])][:1] if children and name_of(children[0]) == "semantics" else children


def _latex(node: LexborNode, depth: int) -> str:
    name, children = name_of(node), [*elements_in(node)]
    if name in _UNREAD:
        return ""
    if name in ("mtext", "ms", "mi", "mn", "mo") or not children or depth > _DEEPEST:
        return _token(name, text_of(node))
    parts = [_latex(child, depth + 1) for child in children]
    if name in ("semantics", "maction"):
        return parts[0]
    if name == "mover" and (accent := _ACCENTS.get(text_of(children[-1]))):
        return f"\\{accent}{{{parts[0]}}}"
    if name == "mfrac" and len(parts) == 2 and re.fullmatch(r"0[a-z]*", node.attrs.sget("linethickness")):
        return f"\\binom{{{parts[0]}}}{{{parts[1]}}}"
    if name == "msup" and parts[-1].strip() in ("'", "''", "°"):
        return "".join(parts)
    if name in _SHAPES and _SHAPES[name].count("%s") == len(parts):
        return _SHAPES[name] % tuple(parts)
    if name == "mroot" and len(parts) == 2:
        return f"\\sqrt[{parts[1]}]{{{parts[0]}}}"
    if name == "mfenced":
        opening, closing = (node.attributes.get(side, usual) or "" for side, usual in (("open", "("), ("close", ")")))
        separator = (node.attributes.get("separators", ",") or " ")[0]
        return f"{opening.translate(_LATEX)}{separator.translate(_LATEX).join(parts)}{closing.translate(_LATEX)}"
    if name == "mtable":
        return " ; ".join(filter(str.strip, parts))
    if name in ("mtr", "mlabeledtr"):  # a row of a matrix has commas, and an aligned equation none at its sign
        return re.sub(r" , (?=[=<>≤≥≠])|(?<=[=<>≤≥≠]) , ", " ", " , ".join(filter(None, map(str.strip, parts))))
    row = _row(children, parts)
    return f"\\sqrt{{{row}}}" if name == "msqrt" else row


def _row(children: list[LexborNode], parts: list[str]) -> str:
    row = parts[:1]
    for before, part in zip(children, parts[1:], strict=False):
        is_mixed_number = name_of(before) == "mn" and re.fullmatch(r"\\frac\{\d+\}\{\d+\}", part)
        is_one_number = row[-1][-1:] in {*"0123456789."} and re.match(r"[\d.]", part)  # some tools part its digits
        touches = is_one_number or part.startswith(("(", "'"))
        row.append(_AND if is_mixed_number else "" if touches else " ")
        row.append(part)
    return "".join(row)


def _token(name: str, text: str) -> str:
    if text in _FUNCTIONS:
        return f"\\{text} "
    if name in ("mtext", "ms") and re.search("[A-Za-z]{2}", text):
        return "\\text{" + re.sub(r"[{}\\]", " ", text) + "}"
    return text.translate(_LATEX)
