"""LaTeX formulas, read as a teacher would read them from a board."""

import re
from collections import deque

from varstok_tts.text.english.numbers import NUMBER, fraction, number
from varstok_tts.text.english.quantities import UNIT, plural_unit, power, unit_name
from varstok_tts.text.english.rules import FORMULA_END, FORMULA_START, KEPT, Match, Rules, after, spell, table, word_set

RULES = Rules()

_DEEPEST = 30
_TOKEN = re.compile(rf"\\[a-zA-Z]+|\\.|{NUMBER}|[a-zA-Z]+|[<>!]=|\.\.\.|\S", re.ASCII)
_SIGNS = table(r"""
    + plus, - minus, – minus, = equals, < is less than, > is greater than, / over, * times, × times, · times
    ! factorial, ' prime, % percent, \% percent, \$ dollars, \& and, ° degrees, ± plus or minus, ÷ divided by
    <= is less than or equal to, >= is greater than or equal to, != is not equal to, ≈ is approximately, ∞ infinity
    ≤ is less than or equal to, ≥ is greater than or equal to, ≠ is not equal to, √ the square root of, → to
    ... and so on, : to
""")
_SAME_AS = table("""
    leq ≤, le ≤, leqslant ≤, geq ≥, ge ≥, geqslant ≥, neq ≠, ne ≠, lt <, gt >, approx ≈, simeq ≈, cdot ×, ast ×, pm ±
    div ÷, infty ∞, rightarrow →, ldots ..., cdots ..., dots ..., degree °
""")
_COMMANDS = table("""
    in is in, notin is not in, subset is a subset of, subseteq is a subset of, cup union, cap intersect, mid given
    equiv is equivalent to, propto is proportional to, sim is similar to, cong is congruent to, mp minus or plus
    ll is much less than, gg is much greater than, forall for all, exists there exists, Rightarrow implies
    iff if and only if, Leftrightarrow if and only if, mapsto maps to, neg not, land and, wedge and, lor or, vee or
    perp is perpendicular to, parallel is parallel to, emptyset the empty set, nabla del, hbar H bar, ell L, circ of
    bmod mod, pmod mod, varepsilon epsilon, varphi phi, vartheta theta, setminus minus, Leftarrow is implied by
""")
_FUNCTIONS = table("""
    sin sine, cos cosine, tan tangent, cot cotangent, sec secant, csc cosecant, arcsin arc sine, arccos arc cosine
    arctan arc tangent, sinh hyperbolic sine, cosh hyperbolic cosine, tanh hyperbolic tangent, ln natural log, log log
    exp exponential, det determinant, max max, min min, mod mod
""")
_LARGE_OPERATORS = table("sum sum, prod product, int integral, oint integral, iint double integral, lim limit")
_ACCENTS = table("bar bar, overline bar, hat hat, widehat hat, tilde tilde, dot dot, ddot double dot")
_WORDS = word_set("pi mu nu xi rho tau phi chi psi eta")
_TEXT = word_set("text textbf textit textrm mbox operatorname")
_WITH_UNREAD_ARGUMENT = word_set("begin end label tag hspace vspace color textcolor phantom")
_UNREAD = re.compile(r"left|right|[bB]igg?[lr]?|q?quad|math[a-z]+|[a-z]+style|boxed|boldsymbol|bm|limits|nonumber|vec")
_REWRITES = [
    (r"\^ ?(?:\\circ|\{\\circ\})", "°"),
    (r"\{,\}", ","),
    (r"\\(?:left|right)\b\.?", ""),
    (r"\\[lr]?vert\b", "|"),
    (r"\\[dt]?frac ?(\d) ?(\d)", r"\\frac{\1}{\2}"),
    (r"\\\$([\d.,]{0,20}\d)", r"\1\\$"),
    (r"(?<![a-zA-Z)])\|([^|]{1,80})\|", r"\\abs{\1}"),
    (r"(?<=[a-zA-Z]) ?\|", r" \\mid "),
    (r"((?<![\^_])\d|\)|(?<![a-zA-Z\\])[abcknmrx])\((?![a-z]\))", r"\1*("),
    (r"(?<![a-zA-Z'])\(([^(){},]{1,40}?[\w}] ?[-+][^(){},]{1,40}|\w ?[-+][^(){},]{1,40})\)", r"\\quantity{\1}"),
]


def read_formula(latex: str) -> str:
    for pattern, replacement in _REWRITES:
        latex = re.sub(pattern, replacement, latex)
    tokens, words = deque(_TOKEN.findall(latex)), []
    while tokens:
        words.append(_group(tokens, 0))
    return " ".join(words).strip()


@RULES.on(f"{FORMULA_START}([^{FORMULA_START}{FORMULA_END}]*){FORMULA_END}(th\\b)?")
def _formula(match: Match) -> str:
    spoken = read_formula(match[1])
    if match[2]:
        return " nth" if spoken == spell("n") else f" {spoken} ith"
    return f" {spoken}" + ("" if after(match, "'s") else " ")


def _group(tokens: deque[str], depth: int) -> str:
    """Up to the brace that closes the group, which is taken too."""
    words = []
    while tokens and tokens[0] != "}":
        words.append(_item(tokens, depth))
    if tokens:
        tokens.popleft()
    return " ".join(filter(None, words))


def _argument(tokens: deque[str], depth: int) -> str:
    if tokens and tokens[0].isalpha() and len(tokens[0]) > 1 and tokens[0] not in _WORDS and len(tokens[0]) < 4:
        tokens.extendleft(reversed(tokens.popleft()))
    if tokens and tokens[0] == "-":
        return f"{_item(tokens, depth + 1)} {_argument(tokens, depth + 1)}" if depth < _DEEPEST else ""
    return _item(tokens, depth + 1) if tokens and tokens[0] != "}" else ""


def _whole_number(tokens: deque[str]) -> str | None:
    """Takes the next argument if it is nothing but a whole number."""
    ahead = "".join(tokens[index] + " " for index in range(min(4, len(tokens))))
    if not (found := re.match(r"\{ (- )?(\d{1,3}) \} |(- )?(\d{1,3}) ", ahead)):
        return None
    for _ in found[0].split():
        tokens.popleft()
    return re.sub("[{} ]", "", found[0])


def _item(tokens: deque[str], depth: int) -> str:
    token = tokens.popleft()
    if depth > _DEEPEST:
        return _symbol(token)
    if token == "{":
        return _group(tokens, depth + 1)
    if token == "^":
        return power(whole) if (whole := _whole_number(tokens)) else _raised(_argument(tokens, depth))
    if token == "_":
        return f"sub {_argument(tokens, depth)}"
    if token[0] == "\\" and token[1:].isalpha():
        return _command(token[1:], tokens, depth)
    if token in ("f", "g", "h", "F", "P", "O", *_FUNCTIONS) and "".join(_ahead(tokens)).lstrip("'")[:1] == "(":
        primes = [_symbol(tokens.popleft()) for each in _ahead(tokens) if each == "'" == tokens[0]]
        return " ".join([_symbol(token), *primes, "of"])
    return _symbol(token)


def _ahead(tokens: deque[str]) -> list[str]:
    return [tokens[index] for index in range(min(3, len(tokens)))]


def _raised(exponent: str) -> str:
    marks = {spell("T"): "transpose", "times": "star", "prime": "prime", "plus": "plus", "minus": "minus"}
    return marks.get(exponent) or (f"to the power of {exponent}," if " " in exponent else f"to the {exponent}")


def _command(name: str, tokens: deque[str], depth: int) -> str:
    if name in ("frac", "dfrac", "tfrac", "cfrac"):
        return _fraction(tokens, depth)
    if name == "binom":
        return f"{_argument(tokens, depth)} choose {_argument(tokens, depth)}"
    if name == "sqrt":
        return _root(tokens, depth)
    if name == "quantity":
        return f"the quantity {_argument(tokens, depth)},"
    if name == "abs":
        return f"the absolute value of {_argument(tokens, depth)}"
    if name in _LARGE_OPERATORS:
        return _large_operator(name, tokens, depth)
    if name in _ACCENTS:
        return f"{_argument(tokens, depth)} {_ACCENTS[name]}"
    if name in _TEXT | _WITH_UNREAD_ARGUMENT:
        text = _verbatim(tokens)
        text = plural_unit(unit_name(text)) if len(text) > 1 and text != "in" and re.fullmatch(UNIT, text) else text
        return text if name in _TEXT else KEPT * text.count(KEPT)
    if name in _FUNCTIONS:
        is_based = name == "log" and _ahead(tokens)[:1] == ["_"] and tokens.popleft()
        return (
            f"log base {_argument(tokens, depth)} of"
            if is_based
            else _FUNCTIONS[name] + " of" * (_ahead(tokens)[:1] == ["("])
        )
    words = _SIGNS[_SAME_AS[name]] if name in _SAME_AS else _COMMANDS.get(name, name.lower())
    return "" if _UNREAD.fullmatch(name) else re.sub(r"\b[A-Z]\b", lambda letter: spell(letter[0]), words)


def _fraction(tokens: deque[str], depth: int) -> str:
    top = _whole_number(tokens)
    bottom = _whole_number(tokens) if top else None
    if top and bottom and 0 < int(top) < int(bottom) <= 10:
        return fraction(int(top), int(bottom))
    above, below = (_signed(each) if each else _argument(tokens, depth) for each in (top, bottom))
    return f"{above}, all over {below}" if re.search(" (?:plus|minus) ", above) else f"{above} over {below}"


def _signed(whole: str) -> str:
    return "minus " * whole.startswith("-") + number(whole.lstrip("-"))


def _root(tokens: deque[str], depth: int) -> str:
    kind = "square"
    if (ahead := _ahead(tokens))[::2] == ["[", "]"]:
        degree = [tokens.popleft() for _ in ahead][1]
        named = {"2": "square", "3": "cube", "n": "nth"}.get(degree)
        kind = named or (f"{degree}th" if degree.isdigit() else _symbol(degree))
    return f"the {kind} root of {_argument(tokens, depth)}"


def _large_operator(name: str, tokens: deque[str], depth: int) -> str:
    bounds = {}
    while tokens and tokens[0] in ("_", "^", r"\limits"):
        if (side := tokens.popleft()) != r"\limits":
            bounds[side] = _argument(tokens, depth)
    low, high = bounds.get("_"), bounds.get("^")
    if name == "lim" and low:
        return f"the limit as {low.replace(' to ', ' approaches ', 1)} of"
    start = f" {'from' if high else 'over'} {low}" if low else ""
    return f"the {_LARGE_OPERATORS[name]}{start}{f' to {high}' if high else ''} of"


def _verbatim(tokens: deque[str]) -> str:
    words, depth = [], 0
    while tokens:
        depth += {"{": 1, "}": -1}.get(tokens[0], 0)
        words.append(tokens.popleft().strip("{}\\"))
        if depth <= 0:
            break
    return " ".join(filter(None, words))


def _symbol(token: str) -> str:
    if token in _SIGNS or token in _FUNCTIONS:
        return _SIGNS.get(token) or _FUNCTIONS[token]
    if re.fullmatch(NUMBER, token, re.ASCII):
        return number(token)
    if token.isalpha():
        return token if token in _WORDS or re.fullmatch("[A-Z]?[a-z]{4,}", token) else spell(token)
    return "," if token == "\\\\" else token if token in (",", ".", ";", "?", KEPT) else ""
