"""Titles and abbreviations, and whether their dots also end a sentence."""

import re

from varstok_tts.text.english.rules import (
    KEPT,
    OPENS_SENTENCE,
    Match,
    Rules,
    after,
    any_of,
    before,
    full_stop,
    spell,
    table,
)

RULES = Rules(keep_capital=True)

_NAME = rf" (?!{OPENS_SENTENCE})[A-Z{KEPT}]"
_SAINTS = "louis|paul|peter|john|james|george|mary|patrick|joseph|francis|andrew|thomas|luke|nicholas|lucia|helens"
_SAINTS += "|laurent|lawrence|augustine|kitts|moritz|tropez|albans|edmunds|ives|barts|croix|pancras|michel|germain"
_DIRECTIONS = "Turn|Go|Take|Walk|Keep|Continue|Follow|Head|Drive|Stop|Park|Look|Get|Meet|Wait|Ring|Ask|Next|Left|Right"
_RANKS = "Lord|Lady|Sir|Dame|Miss|Mister|Madame?|Mrs|Mr|Viscount|Countess|Captain|Colonel|Major|General|Monsieur"
_PLACES = "Mount|Mont|Mt|Fort|Ft|Port|Lake|Bay|Cape|Point|Isle|Sault|Bury|Rue|East|West|North|South|Old|New|Upper|Lower"

# These are never words, so the dot is optional.
_ANYWHERE = table("""
    mr mister, mrs missus, mme madame, mlle mademoiselle, prof professor, sgt sergeant, capt captain
    lt lieutenant, cpl corporal, pvt private, cmdr commander, supt superintendent, jr junior, sr senior, esq esquire
    vs versus, etc et cetera, approx approximately, dept department, govt government, blvd boulevard, hwy highway
    pkwy parkway, inc incorporated, ltd limited, corp corporation, bros brothers, misc miscellaneous, attn attention
    intl international, assn association, avg average, qty quantity, appt appointment, bldg building, mgr manager
    tbsp tablespoon, tsp teaspoon, pkg package, thx thanks, pls please, plz please, ppl people, btw by the way
    msg message, tmrw tomorrow, nvm never mind, ok okay, mfg manufacturing, wi-fi wifi, phd P H D, ph.d P H D
    wwi world war one, wwii world war two, w/o without, b/c because, c/o care of, n/a not applicable, and/or and or
    e.g for example, i.e that is, tl;dr T L D R, mph miles per hour, jpeg jay-peg, xmas christmas, lol L O L
    gr8 great, l8r later, 2nite tonight, 2day today, srsly seriously, ctrl control, ftse footsie, bday birthday
""")
# Before a name, with a dot.
_TITLES = table("""
    gen general, col colonel, maj major, adm admiral, gov governor, sen senator, rep representative, pres president
    rev reverend, hon honorable, fr father, det detective, insp inspector, amb ambassador, atty attorney, ft fort
    sens senators, reps representatives, drs doctors, mt mount, v versus
""")
# Before a number.
_COUNTERS = table("""
    no number, nos numbers, vol volume, vols volumes, ch chapter, chap chapter, p page, pp pages, pg page, fig figure
    figs figures, eq equation, sec section, art article, apt apartment, ste suite, rm room, ext extension, op opus
    tel telephone, est established, ca circa, c circa, ep episode, rte route, para paragraph, ver version, pt part
    max maximum, min minimum, rt route
""")
# With a dot.
_DOTTED = table("""
    cf compare, viz namely, esp especially, incl including, excl excluding, asst assistant, univ university
    dist district, natl national, eg for example, ie that is, ave avenue, rd road, ln lane, sq square, co company
    ct court, pl place, lg large, sm small, doz dozen, prev previous, orig originally
""")
_STATES = table("""
    Ala alabama, Ariz arizona, Ark arkansas, Calif california, Colo colorado, Conn connecticut, Del delaware
    Fla florida, Ga georgia, Ill illinois, Ind indiana, Kan kansas, Ky kentucky, La louisiana, Md maryland
    Mass massachusetts, Mich michigan, Minn minnesota, Miss mississippi, Mo missouri, Mont montana, Neb nebraska
    Nev nevada, Okla oklahoma, Ore oregon, Pa pennsylvania, Tenn tennessee, Tex texas, Vt vermont, Va virginia
    Wash washington, Wis wisconsin, Wyo wyoming
""")
# After other words, 'n' may be the letter in quotes.
_BEFORE_N = "rock|fish|mac|salt|pick|mix|guns|sweet|rhythm|drum|bread|chips|cookies|shake|surf|cash|park|nice|hot|black"
_PARTIES = {"R": "republican", "D": "democrat"}
_COMPASS = {"N": "north", "S": "south", "E": "east", "W": "west"}
_LEADS_ON = r"(?i)mr|mrs|mme|mlle|prof|sgt|capt|lt|cpl|pvt|cmdr|vs|e\.?g|i\.?e|cf|viz|esp|incl|excl|approx"


def _expanded(match: Match, expansion: str) -> str:
    """Group 1 of the match is the abbreviation without its last dot."""
    expansion = re.sub(r"\b[A-Z]\b", lambda letter: spell(letter[0]), expansion)
    if re.fullmatch(_LEADS_ON, match[1]):
        return expansion + full_stop(match, "$")
    is_mostly_last = re.fullmatch("(?i)etc|ok|lol|thx|pls|plz|ppl|btw|tmrw|nvm|wi-?fi|mph|xmas|msg|wwii?", match[1])
    return expansion + full_stop(
        match, "[A-Z]" if match[1].lower() == "etc" else r"\w" if is_mostly_last else OPENS_SENTENCE
    )


def _degree(written: str) -> str:
    return f"{spell(written[0])} phil" if written.endswith("Phil") else spell(written)


def _follows_name(match: Match) -> bool:
    if before(match, r"\b[A-Z][a-z]+ ") and after(match, rf" (?:{_DIRECTIONS})\b"):
        return True
    if before(match, rf"\b(?:{_RANKS}) |(?<!\d )\b(?:{_PLACES})\.? ") and after(match, _NAME):
        return False
    return before(match, r"[\w,] [A-Z][a-z]+ |\d(?:st|nd|rd|th) |\d [A-Za-z]+ |^(?:Main|Elm|Oak|High|Wall) ")


@RULES.on(r"(?i)(?<![\w'])st\b(?!'|-st)\.?")
def _saint_or_street(match: Match) -> str:
    is_saint = after(match, rf" (?i:{_SAINTS})") or (after(match, _NAME) and not _follows_name(match))
    if is_saint or (match[0] == "st" and not _follows_name(match) and after(match, " [a-z]")):
        return "saint"
    return "street" + full_stop(match, "[A-Z](?![.A-Z])")


@RULES.on(r"(?i)(?<![\w';])dr\b(?!-dr)\.?")
def _doctor_or_drive(match: Match) -> str:
    if _follows_name(match) and not after(match, _NAME):
        return "drive" + full_stop(match)
    return "doctor" + full_stop(match)


@RULES.on(r"(?<=\d )([NSEW])\.?(?= (?:[A-Z][a-z]+|\d+[a-z]{2}) (?:Street|Drive|Ave|Rd|Road|Blvd))")
def _compass_point(match: Match) -> str:
    return _COMPASS[match[1]]


RULES.replace(r"(?<![\w'&])(?<!\d )(?<!\b[A-Z] & )(?:Ms\b\.?|(?:ms|MS)\.)(?= \w)", "miz")
RULES.replace(r"\b(Ph\.? ?D|[BM]\.?Sc|Ed\.?D|DPhil|MPhil)\.?'?s\b", lambda match: _degree(match[1]) + "'s")
RULES.replace(r"\b(?:Ph\. D|[BM]\.?Sc|Ed\.?D)\b\.?", lambda match: _degree(match[0]) + full_stop(match))
RULES.replace(r"(?i)(?<=\d{4}) ext(?:\. ?| )(?=\d)", ", extension ")
RULES.replace(r"(?<=\d) ?ea\b(?!-)\.?", lambda match: " each" + full_stop(match, "[A-Z]"))
RULES.replace(r"(?i)(?<=[a-z]{2})(?:-?'n'-?| n' )(?=[a-z]{2})", " and ")
RULES.replace(rf"(?i)\b({_BEFORE_N}) 'n'? (?=[a-z]{{2}})", r"\1 and ")
RULES.replace(r"(?i)(?<![\w'])th'(?: |(?=[a-z]{2}))", "the ")
RULES.replace(rf"\bSte\b\.?(?={_NAME}[a-z])", "saint")
RULES.replace(r"\bb4\b", "before")
RULES.replace(r"\bMt\b\.?", "mount")
RULES.replace(r"\bet al\b\.?", lambda match: "and others" + full_stop(match))
RULES.replace(r"(?i)(?<![\w/])w/(?!o\b)", "with ")
RULES.replace(r"\b([RD])-(?=[A-Z][a-z]{1,4}\.|[A-Z]\.[A-Z]\.)", lambda match: _PARTIES[match[1]] + ", ")
RULES.replace(r"\b(Ave|Rd|Ln)\b(?!\.| Maria)", lambda match: _DOTTED[match[1].lower()])


@RULES.on(rf"(?i)(?<![\w'/])(?<!\d )({any_of(_ANYWHERE)})(?![\w/])\.?")
@RULES.on(r"(?i)(?<=\d )(etc|vs|approx|ppl|avg|w/o|ok|lol|pls|btw|thx)\b\.?")
def _anywhere(match: Match) -> str:
    is_other_initialism = match[1] in ("MSG", "SR", "LT")
    return match[0] if is_other_initialism else _expanded(match, _ANYWHERE[match[1].lower()])


@RULES.on(rf"(?i)(?<![\w'.])(?<!\d )(?<!sq )(?<!sq\. )({any_of(_TITLES)})\.(?= \w)")
def _title(match: Match) -> str:
    is_title = after(match, _NAME) if match[1][0].isupper() or match[1] == "v" else after(match, " [a-z]")
    return _TITLES[match[1].lower()] if is_title and match[1] != "V" else match[0]


@RULES.on(rf"(?i)(?<![\w'.°])(?<!\d )({any_of(_COUNTERS)})(\. ?| )(?=\d|(?-i:[IVX]{{2,6}})\b)")
def _counter(match: Match) -> str:
    word = match[1].lower()
    is_word = word in ("no", "art", "fig", "figs", "chap", "sec")
    if match[2] == " " and word not in ("vol", "pp", "pg", "apt", "ext", "rm", "ste", "ch", "rte") and match[1] != "Rt":
        return match[0]
    ends_sentence = is_word and before(match, r"(?i:\b(?:said|say|says|was|is|of|a|or|modern)) ") and match[1].islower()
    is_answer = word == "no" and before(match, r"(?:\d[:.,)]|\?) ") and after(match, r"\d{1,3}[:.)] ")
    ends_sentence = ends_sentence or is_answer
    return match[0] if ends_sentence or match[1] in ("C", "P", "CA", "EST", "PT") else f"{_COUNTERS[word]} "


RULES.replace(
    rf"(?i)(?<![\w'])({any_of(_DOTTED)})\.(?!\w)(?! ?(?:ft|mi|km|in\.|m\b))",
    lambda match: match[0] if match[1].isupper() else _expanded(match, _DOTTED[match[1].lower()]),
)


@RULES.on(rf"(?<=, )({any_of(_STATES)})\.")
def _state(match: Match) -> str:
    is_place = before(match, r"(?:\w [A-Z][a-z]+|\b[A-Z]+|^[A-Z][a-z]+), ")
    is_word = match[1] in ("Miss", "Pa", "Mo", "Del", "Mass", "Wash") and not after(match, r",|\)| [a-z—-]")
    return _expanded(match, _STATES[match[1]]) if is_place and not is_word else match[0]


@RULES.on(r"(?<![\w.])(?:[A-Za-z]\.){1,8}[A-Za-z](?:\.|\b)(?!\w)")
def _dotted_letters(match: Match) -> str:
    return spell(match[0]) + full_stop(match)


@RULES.on(r"(?<![\w'.°&/-])(?<!\d )[A-Z]\.(?= [A-Za-z])")
def _initial(match: Match) -> str:
    in_name = before(match, r"^|[A-ZＡ-Ｚ][a-z]*[.,]? |\b(?:mister|missus|miz|doctor|professor|by|and|of|with) ")
    is_label = before(match, r"(?i:plan|vitamin|option|gate|grade|appendix|exhibit|section|figure|type) ")
    is_initial = after(match, r" [A-Z]\.|" + _NAME) and (in_name or after(match, r" [A-Z]\.")) and not is_label
    is_numeral = match[0][0] in "IVXL" and before(match, r"\b(?:Chapter|Part|Book|Volume|Act|Scene|Canto|War) ")
    if is_numeral or (match[0] == "I." and before(match, r"\b[a-z]+ ")):
        return match[0]
    return spell(match[0]) if is_initial or after(match, " coli") else match[0]
