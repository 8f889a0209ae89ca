"""Powers, and scientific notation with its units."""

from varstok_tts.text.english.numbers.units import PER, UNIT, per, plural_unit, unit_name
from varstok_tts.text.english.numbers.words import cardinal, ordinal
from varstok_tts.text.english.rules import Match, Rules

RULES = Rules()

_EXPONENT = r"\^(?P<exponent>[-+]?\d{1,3})(?!\.?\d)"


def power(exponent: str) -> str:
    value = int(exponent)
    if value <= 0:
        return f"to the power of {'minus ' * (value < 0)}{cardinal(-value)}"
    return {2: "squared", 3: "cubed"}.get(value) or f"to the {ordinal(value).removeprefix('one ')}"


RULES.replace(r"(?<=\d)[eE]([-+]?\d{1,3})\b(?<![a-zA-Z]\d[eE]\d)", r" times 10^\1")
RULES.replace(r"\^[({]([-+]?\d{1,3})[)}]", r"^\1")
RULES.replace(r"(?<=\d) ?[xX×·⋅∙] ?(?=\d{1,3}\^)", " times ")


@RULES.on(rf"(?<![\w.,])10{_EXPONENT}(?: ?(?!in\b|us\b)(?P<unit>{UNIT})(?![\^\d']){PER})?")
def _power_of_ten(match: Match) -> str:
    unit = f" {plural_unit(unit_name(match['unit']))}{per(match)}" if match["unit"] else ""
    return f"ten {power(match['exponent'])}{unit} "


@RULES.on(_EXPONENT + r"(?<!\^[23])(?:th\b)?")  # 2 and 3 may belong to a unit
def _power(match: Match) -> str:
    return f" {power(match['exponent'])} "
