"""What capitals mean: shouting, initialisms, letters' names and the joints of a compound."""

import re

from varstok_tts.text.english.rules import (
    HIDE_LETTERS,
    KEPT,
    Match,
    Rules,
    after,
    any_of,
    before,
    spell,
    table,
    word_set,
)
from varstok_tts.text.english.vocabulary import (
    ACRONYMS,
    ALSO_INITIALISMS,
    INITIALISMS,
    NOISES,
    NOT_SPELLED,
    RESPELLED,
    SHORT_WORDS,
    STAMMER,
)

# Capitals that only their neighbours show to be letters: grades, tickers, and initialisms that spell a word.

LETTERS = Rules()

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


@LETTERS.on(rf"(?<![\w'$])({any_of(_ALSO_WORDS)})(s?)\b(?!'[A-Z])")
def _initialism_or_word(match: Match) -> str:
    """The cues are in lower case, so a text all in capitals is left alone."""
    is_paired = before(match, r"\b(?:SAT|ACT|[FP]M)(?: or | and |/)") or after(match, r"/(?:SAT|ACT|[FP]M)\b")
    is_noun = before(match, rf"\b(?:{_DETERMINERS}) ") and not after(match, r" (?!TV)[A-Z]{2}")
    if before(match, "caught in the ") or (before(match, r"\bA ") and not after(match, " [a-z]")):
        return match[0]
    is_letters = match[2] or is_paired or is_noun or after(match, rf"[ -](?:{_ALSO_WORDS[match[1]]})\b")
    return spell(match[1]) + "'s" * len(match[2]) if is_letters else match[0]


@LETTERS.on(rf"(?<=[a-z], ){any_of(_TOWNS)}\b(?!')")
def _state(match: Match) -> str:
    is_known = before(match, rf"\b(?:{_TOWNS[match[0]]}), ") and not (match[0] == "OK" and after(match, r"\?"))
    is_placed = before(
        match, r"(?:\b(?:[Ii]n|near|[Ff]rom)|\b(?:St|Ave|Rd|Street|Avenue|Road)\.?,)(?: [A-Z][a-z]+){1,3}, "
    )
    return spell(match[0]) if is_known or (is_placed and match[0] != "OK" and after(match, r"$|[.,;)]")) else match[0]


@LETTERS.on(r"(?<![\w'.&/+-])(A{1,3}|B{1,3}|AB|[CDFO])([-+])(?=$|[ ,;:!?)/]|\.(?!\w))")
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


@LETTERS.on(r"(?<![\w$])\$([A-Z][A-Z_]{1,40})\b(?<!\$USD)(?<!\$CAD)(?<!\$AUD)(?<!\$US)(?!\$)")
def _ticker_or_variable(match: Match) -> str:
    name = match[1]
    if name in _VARIABLES or len(name) > 5 or "_" in name:
        return f"dollar {name}"
    return name.lower() if _ONE_WORD.fullmatch(name) else spell(name)


# Shouting, and the words and letters that are left after all other rules.

SHOUTING = Rules()
WORDS = Rules()

_SYLLABLES = re.compile(
    r"(?:[^aeiouy]|[bcfgps]l|[bcdfgptw]r|[cgkprstwz]h|s[ckmnpqtw]|[dt]w|[gkp]n|p[fs]|kl|kr|s[cpt]r|spl|sch\w?|[cpst]hr|mc\w)?"
    r"[aeiouy]"
)
# After a letter and a hyphen, these are no stammer.
_NAMED_BY_LETTER = (
    "test|day|boy|ball|shape|class|clamp|clip|top|series|suite|mode|factor|phase|pillar|band|block|cell|section"
)
_NOISE_OUTLINES = {re.sub(r"(.)\1+", r"\1", noise): noise for noise in NOISES}
_NOISES_OR_INITIALS = ("pst", "mhm", "sss", "tsk", "pff", "psh", "hrm", "tch", "ngh")
_NOUN = r"[ -](?:movie|film|side|student|grade|average|team|list|vitamin|cell|flat|minor|major|(?:plus|minus)(?! .\b))"
_LABELS = "vitamin|grade|type|class|exhibit|option|series|group|section|appendix|hepatitis|letter|point|row|gate|figure"


def _is_word(capitals: str) -> bool:
    word = capitals.lower()
    if len(word) <= 3:
        return word in SHORT_WORDS
    return word not in INITIALISMS and bool(_SYLLABLES.match(word))


@SHOUTING.on(r"(?<!\S)(?:[^\sa-z]++(?:\s|$))++")
def _shouted(match: Match) -> str:
    """Several words in capitals, one of them surely a word, are read as in lower case."""
    words = [word.lower() for word in re.findall(r"(?<![\w'&])[A-Z]+(?![\w&])", match[0])]
    plain = [word for word in words if _is_word(word) and word not in ALSO_INITIALISMS and word not in ACRONYMS]
    is_several = sum(len(word) > 1 for word in words) > 1 or len(match[0]) == len(match.string)
    has_contraction = re.search(r"\b(?:IT|WHO)'[SDL]", match[0])
    return match[0].lower() if (plain or has_contraction) and is_several else match[0]


WORDS.replace(r"\bSsh\b(?=[!,.])|\bssh(?=!)", "shh")  # elsewhere it is the program


@WORDS.on(r"\b(?i:([b-df-hj-np-tv-z]{1,2})—(?=\1[a-z]))")
def _stammer_with_a_dash(match: Match) -> str:
    """Read a letter before a dash as a stammer, but only where speech starts, and not in "plan B—but"."""
    return f"{match[1]}-" if before(match, r"^|[.?!,] |\"") else match[0]


@WORDS.on("(?i)" + STAMMER)
def _stammer(match: Match) -> str:
    word = match["word"].lower()
    is_letters = (len(word) == 1 and word != "i") or (
        match["word"].isupper() and not _is_word(word.partition("'")[0]) and word[0] != "i"
    )
    if is_letters or (match["attempts"].count("-") == 1 and re.fullmatch(f"(?:{_NAMED_BY_LETTER})[sd]?", word)):
        return match[0]
    return match[0].lower().translate(HIDE_LETTERS)


@WORDS.on(r"(?<![\w'])A(?![\w'])")
def _capital_a(match: Match) -> str:
    opens = before(match, r"(?:^|[.?!:\",] ?)[<'/~#-]{0,3} ?") and not before(match, r"\b[A-Z], ")
    in_title = after(match, " [A-Z][a-z]") and not before(match, rf"(?i:\b(?:{_LABELS}|plan)) |[A-ZＡ-Ｚ] ")
    names_letter = after(
        match, rf" (?:is|was|and|or|to|for|stands|comes|plus|minus|equals|[B-Z] [A-Z](?!\w)|B(?!{_NOUN}))\b"
    )
    is_article = (opens or in_title) and after(match, rf" +\"?[\w{KEPT}Ａ-Ｚ]") and not names_letter
    return "a" if is_article else spell("A")


@WORDS.on(r"(?<![\w'])a(?![\w'])")
def _small_a(match: Match) -> str:
    is_label = before(match, rf"(?i:\b(?:{_LABELS})) ") and after(match, r" (?:is|was|and|or|to|in|of|has)\b")
    is_alone = after(match, rf" *(?:$|[,.?!;:)/]|(?:and|or|to|plus) [bB]\b|b\b(?!{_NOUN})|-(?!\w+ing\b))")
    return spell("A") if (is_label or is_alone) and not before(match, r"\w-") else "a"


@WORDS.on(r"(?<![\w'])I(?![\w'])")
def _capital_i(match: Match) -> str:
    return spell("I") if before(match, r"(?<![\w'])[A-ZＡ-Ｚ][ /-]") or after(match, r"/[A-Z]\b|-(?!I\b)\w") else "i"


@WORDS.on(rf"(?<![A-Za-z])(?<![\wＡ-Ｚ{KEPT}]')[A-Za-z]++(?:'[A-Za-z]++)*+")
def _word(match: Match) -> str:
    stem, apostrophe, ending = match[0].partition("'")
    if len(stem) == 1 and (stem in "ai" or (ending and (stem == "I" or ending.lower() != "s"))):
        return match[0].lower()  # I'm, o'clock, d'you
    if ending.isupper() and stem.lower() not in INITIALISMS and re.search("[AEIOUY]", stem):
        return match[0].lower()  # DON'T
    if stem.lower() in INITIALISMS or stem.lower() in RESPELLED or re.match(r"(?:Ma?c|De|Di|La|Le|Du)[A-Z][a-z]", stem):
        parts = [stem]
    else:
        parts = re.findall(r"[A-Z]{2,}s(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+", stem)
    if len(parts) > 1 and parts[0] in ("a", "i"):
        parts[0] = parts[0].upper()  # iPhone
    return " ".join(map(_part, parts)) + apostrophe + ending.lower()


def _part(part: str) -> str:
    word = part.lower()
    if word in RESPELLED or (part[-1] == "s" and part[:-1].isupper() and word[:-1] in RESPELLED):
        said = RESPELLED.get(word) or RESPELLED[word[:-1]] + ("'s" if RESPELLED[word[:-1]][-1].isupper() else "s")
        return re.sub("[A-Z]", lambda letter: spell(letter[0]), said)
    if noise := _noise(part):
        return noise
    if len(part) > 2 and part[-1] == "s" and (part[:-1].isupper() or word in ("tvs", "cds", "dvds")):
        return word if _is_word(part[:-1]) and word[:-1] not in ALSO_INITIALISMS else f"{spell(part[:-1])}'s"
    if part.isupper():
        if len(part) > 4 and (plain := _unstretched(word)) != word and len(plain) > 3 and _is_word(plain.upper()):
            return plain
        return word if _is_word(part) and word not in ALSO_INITIALISMS else spell(part)
    has_no_vowel = not re.search("[aeiouy]", word) and word not in NOT_SPELLED
    return spell(part) if len(part) == 1 or has_no_vowel or word in INITIALISMS else _unstretched(word)


def _noise(written: str) -> str | None:
    """A noise's usual spelling, however far it is stretched. Short ones in capitals are initials."""
    word = written.lower()
    if written.isupper() and (len(word) < 3 or word in _NOISES_OR_INITIALS):
        return None
    if word == "pst" or word in NOISES:
        return "psst" if word == "pst" else word
    outline = re.sub(r"(.)\1+", r"\1", word)
    return _NOISE_OUTLINES.get(outline) if re.search(r"(.)\1\1|^mmhm|^hmmph", word) else None


def _unstretched(word: str) -> str:
    """Soooo goood."""
    if not re.search(r"(.)\1\1|^ss[^aeiouy]", word) or re.fullmatch("[ivx]+", word):
        return word
    word = re.sub(r"^([^aeiou])\1+", r"\1", word)  # no word starts with a double consonant
    single, double = re.sub(r"(.)\1\1+", r"\1", word), re.sub(r"(.)\1\1+", r"\1\1", word)
    if double in ("too", "see", "off"):
        return double
    is_double = re.search("ooo[dklmnt]|eee(?!a|y)|lll|sss", word) and single not in ("not", "hot", "yes", "lot", "lol")
    return double if is_double else single
