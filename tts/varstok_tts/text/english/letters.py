"""Capitals that only their neighbours show to be letters: grades, tickers, and initialisms that spell a word."""

import re

from varstok_tts.text.english.rules import Match, Rules, after, any_of, before, spell, table, word_set

RULES = Rules()

# Each with the words that follow it when it is an initialism.
_ALSO_WORDS = table("""
    LED lights?|lighting|bulbs?|lamps?|strips?|screens?|displays?|panels?|indicators?|TVs?
    SAT scores?|tests?|exams?|prep|math|(?:or|and) ACT, ACT scores?|tests?|exams?|prep|math|(?:or|and) SAT
    AM radio|stations?|band|dial|(?:or|and) [FP]M, DOT regulations?|number, DOE funding|grants?
""")
_DETERMINERS = (
    "[Tt]he|[Aa]n?|[Mm]y|[Yy]our|[Hh]is|[Ii]ts|[Oo]ur|[Tt]heir|[Ee]ach|red|green|blue|white|amber|status|power"
)
# The states whose codes are words, with their larger towns.
_TOWNS = table("""
    OR Portland|Salem|Eugene|Bend|Medford|Beaverton|Hillsboro|Gresham|Corvallis|Springfield|Ashland|Astoria
    IN Indianapolis|Gary|Fort Wayne|Evansville|South Bend|Bloomington|Carmel|Lafayette|Muncie|Terre Haute|Hammond
    OK Tulsa|Oklahoma City|Norman|Broken Arrow|Edmond|Lawton|Stillwater|Enid|Muskogee
    OH Columbus|Cleveland|Cincinnati|Toledo|Akron|Dayton|Canton|Youngstown|Springfield
    ME Portland|Bangor|Augusta|Lewiston|Bar Harbor, HI Honolulu|Hilo|Kailua|Kona|Maui|Lahaina
""")
_VARIABLES = word_set("HOME PATH USER SHELL PWD TERM LANG PORT HOST VAR NAME FILE DIR")
_ONE_WORD = re.compile(r"(?:[^AEIOU]|S[HNPT]|[BCFGPT]R|[BCFP]L)[AEIOU]{1,2}[^AEIOU]{1,2}[AEIOU]?")


@RULES.on(rf"(?<![\w'$])({any_of(_ALSO_WORDS)})(s?)\b(?!'[A-Z])")
def _initialism_or_word(match: Match) -> str:
    """The cues are in lower case, so a text all in capitals is left alone."""
    is_paired = before(match, r"\b(?:SAT|ACT|[FP]M)(?: or | and |/)") or after(match, r"/(?:SAT|ACT|[FP]M)\b")
    is_noun = before(match, rf"\b(?:{_DETERMINERS}) ") and not after(match, r" (?!TV)[A-Z]{2}")
    if before(match, "caught in the ") or (before(match, r"\bA ") and not after(match, " [a-z]")):
        return match[0]
    is_letters = match[2] or is_paired or is_noun or after(match, rf"[ -](?:{_ALSO_WORDS[match[1]]})\b")
    return spell(match[1]) + "'s" * len(match[2]) if is_letters else match[0]


@RULES.on(rf"(?<=[a-z], ){any_of(_TOWNS)}\b(?!')")
def _state(match: Match) -> str:
    is_known = before(match, rf"\b(?:{_TOWNS[match[0]]}), ") and not (match[0] == "OK" and after(match, r"\?"))
    is_placed = before(
        match, r"(?:\b(?:[Ii]n|near|[Ff]rom)|\b(?:St|Ave|Rd|Street|Avenue|Road)\.?,)(?: [A-Z][a-z]+){1,3}, "
    )
    return spell(match[0]) if is_known or (is_placed and match[0] != "OK" and after(match, r"$|[.,;)]")) else match[0]


@RULES.on(r"(?<![\w'.&/+-])(A{1,3}|B{1,3}|AB|[CDFO])([-+])(?=$|[ ,;:!?)/]|\.(?!\w))")
def _grade_or_blood_group(match: Match) -> str:
    letters, is_minus = match[1], match[2] == "-"
    is_suspended = after(match, r",? (?:\w{1,2}-,? )*(?:and|or|to) \w+-\w")  # B- and T-cells
    is_stammer = after(match, rf" (?i:{letters}-|{letters}\b)") or (letters == "O" and after(match, " [Oo](?!r )"))
    is_label = before(match, r"(?i:\b(?:plan|option|part|section|vitamin|appendix|exhibit|phase|step|what the)) ")
    is_blood = letters in ("O", "AB") or before(match, r"(?i:\bblood\b)[^.]*") or after(match, r" blood\b")
    is_cued = before(match, r"(?i:\b(?:is|was|am|I'm|are|got|to|from|and|or|type|graded?|rated|rating)),? |[:(/] ?")
    is_sign = (
        before(match, r"\b[Aa]n? ")
        or (is_cued and after(match, r"$|[!?]| (?:in|on|for|to|and|or|by|at|with|but)\b"))
        or after(match, r"[.,;)/]| (?:is|was|blood|donors?|grade|average|student|rating)\b")
    )
    if is_suspended or is_stammer or is_label or not is_sign or not (is_minus or is_blood):
        return match[0]
    return f"{spell(letters)} {('negative' if is_minus else 'positive') if is_blood else 'minus'}"


@RULES.on(r"(?<![\w$])\$([A-Z][A-Z_]{1,40})\b(?<!\$USD)(?<!\$CAD)(?<!\$AUD)(?<!\$US)(?!\$)")
def _ticker_or_variable(match: Match) -> str:
    name = match[1]
    if name in _VARIABLES or len(name) > 5 or "_" in name:
        return f"dollar {name}"
    return name.lower() if _ONE_WORD.fullmatch(name) else spell(name)
