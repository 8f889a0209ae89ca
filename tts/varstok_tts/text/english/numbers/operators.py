"""The marks before and between numbers: signs, products and ranges. The digits stay for later rules."""

from varstok_tts.text.english.rules import Match, Rules, after, before

RULES = Rules()

_AMOUNT = r"(?=[$£€]?\.?\d)"
_SIZED = "grid|matrix|board|table|array|image|photo|pixel|resolution|screen|square|inche?|foot|feet|met(?:er|re)|yard"

RULES.replace(r"(?<![\w.,])[1-9]\d{0,2}(?: 000){1,3}\b", lambda match: match[0].replace(" ", ","))
RULES.replace(r"(?<=\d) ?[-–] ?(?=[$£€]?\d[\d. ]{0,20}(?:=|\+ ?[$£€]?\d|(?<= )\+))", " minus ")
RULES.replace(r"([$£€])-(?=\d)", r"-\1")
RULES.replace(r"(?<![\w%°)'\"\-–])[-–]" + _AMOUNT, " minus ")
RULES.replace(r"#(?=\d)", " number ")
RULES.replace("~ ?" + _AMOUNT, " about ")
RULES.replace("(?<![-=<>])< ?" + _AMOUNT, " less than ")
RULES.replace("(?<![-=<>])> ?" + _AMOUNT, " more than ")
RULES.replace(r"(?<=\dx) ?[-–] ?(?=\d{1,9} ?=)", " minus ")
RULES.replace(r"(?<=\d)(?<!\^\d)(?:×|x(?! {0,2}(?:[+=^]|minus )))(?!\w)", " times")


@RULES.on(r"([$£€])(\d[\d,]{0,20})(\.\d\d)? - (?=\1(\d[\d,]{0,20}))")
def _price_range(match: Match) -> str:
    """Join a range of prices, but only a rising one: $100 - $20 is a discount."""
    low, high = (int(match[group].replace(",", "")) for group in (2, 4))
    return match[0].replace(" ", "") if low < high else match[0]


@RULES.on(r"(?:(?<=[\d\"])|(?<=\d')) ?[x×] ?(?=\d)")
def _product_or_size(match: Match) -> str:
    has_unit = after(match, rf"[\d.]+(?: ?[a-z]{{1,2}}| (?:{_SIZED})s?)\b")
    return (
        " times "
        if after(match, r"[\d. ]+(?:=|\^|is\b)") or (match[0] == " × " and not has_unit and not before(match, "'"))
        else " by "
    )


@RULES.on(r"(?:(?<=[\d%°])|(?<=°[CF])|(?<=\d(?:th|st|nd|rd))|(?<=0s))(?:[-–]| [-–] )(?=\.?\d)")
def _range(match: Match) -> str:
    is_mixed_number = after(match, r"\d/\d") and not before(match, r"/\d+")
    is_money = before(match, r"[$£€¥₹][\d.,]+") and match[0] != " - "
    if is_mixed_number or is_money:
        return match[0]
    return " " if before(match, r"[A-Za-z]-?\d+") else " to "  # B737-800 is no range
