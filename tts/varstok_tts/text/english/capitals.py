"""What capitals mean: shouting, initialisms, letters' names and the joints of a compound."""

import re

from varstok_tts.text.english.rules import HIDE_LETTERS, KEPT, Match, Rules, after, before, spell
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

SHOUTING = Rules()
WORDS = Rules()

_SYLLABLES = re.compile(
    r"(?:[^aeiouy]|[bcfgps]l|[bcdfgptw]r|[cgkprstw]h|s[ckmnpqtw]|[dt]w|[gkp]n|p[fs]|kl|kr|s[cpt]r|spl|sch\w?|[cpst]hr|mc\w)?"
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
    opens = before(match, r"^|[.?!:\",] ?") and not before(match, r"\b[A-Z], ")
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


@WORDS.on(r"(?<![A-Za-z])(?<![\wＡ-Ｚ]')[A-Za-z]++(?:'[A-Za-z]++)*+")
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
    if not re.search(r"(.)\1\1", word) or re.fullmatch("[ivx]+", word):
        return word
    single, double = re.sub(r"(.)\1\1+", r"\1", word), re.sub(r"(.)\1\1+", r"\1\1", word)
    if double in ("too", "see", "off"):
        return double
    is_double = re.search("ooo[dklmnt]|eee(?!a|y)|lll|sss", word) and single not in ("not", "hot", "yes", "lot", "lol")
    return double if is_double else single
