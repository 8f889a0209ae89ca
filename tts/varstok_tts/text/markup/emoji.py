"""The few emoji that are heard: as a word, as a bullet, or as the end of a sentence."""

import re

from varstok_tts.text.characters import EMOJI
from varstok_tts.text.english.rules import SENTENCE_END, Match, after, before, leads_on
from varstok_tts.text.traced import Traced

SHORT_LINE = 40  # characters; wrapping leaves longer ones

_TICKS, _CROSSES, _HEARTS = "✅✓✔☑🗸", "❌✗✘✖✕❎☒🚫", "❤♥💕💖💗💙💚💛💜🧡🖤🤍"
_WORDS = dict.fromkeys(_TICKS, "yes") | dict.fromkeys(_CROSSES, "no") | dict.fromkeys(_HEARTS + "<", "love")
_RATING = r"[⭐★🌟](?:\ufe0f? ?[⭐★🌟]){0,9}\ufe0f?(?: ?[☆✩]){0,9}"
_HEARD = rf"{_RATING}|[{_TICKS}{_CROSSES}{_HEARTS}]\ufe0f?|(?<!\S)<3(?![^\s.,!?])"
_RUN = re.compile(rf"(?=[⭐★🌟]\ufe0f? ?[⭐★🌟☆]){_RATING}|{EMOJI}(?: ?{EMOJI})*+")
_BULLET = re.compile(rf" *+\d?{EMOJI}++[ *_]*+(?P<first>[\w$£€\"])[^|]*+$")


def sort_out(text: str) -> str:
    """Remove all emoji but those that stand for a word."""
    if not _RUN.search(text):
        return text
    return re.sub(f" {{1,2}}{SENTENCE_END}", SENTENCE_END, _RUN.sub(_kept, _part_bullets(text)))


def as_words(text: Traced) -> Traced:
    def word(mark: Match) -> str:
        said = _WORDS.get(mark[0][0]) or _stars(mark)
        return " " * before(mark, r"\S") + said + " " * after(mark, r"[\w@#]") if _is_word(mark) else mark[0]

    return text.sub(_HEARD, word).sub(SENTENCE_END, ".")


def unread(text: Traced) -> Traced:
    """Remove the emoji that stand for words, in a language whose words for them are not known. Stars are counted."""
    text = text.sub(_RATING, lambda rating: re.sub(r"\D", "", _stars(rating)) + " ")
    return text.sub(f"(?:{_HEARD}) ?", lambda mark: "" if _is_word(mark) else mark[0])


def only_ratings(text: str) -> str:
    """Remove all emoji but the stars of a rating."""
    return _RUN.sub(lambda run: run[0] if _is_rating(run) else " ", text)


def _stars(rating: Match) -> str:
    count = len(re.findall("[⭐★🌟]", rating[0]))
    if count == 1 and before(rating, r"\d ?"):
        return "star" if before(rating, r"(?<![\d./])1 ?") else "stars"
    return f"{count} star{'s' * (count > 1)}"


def _is_rating(run: Match) -> bool:
    """Stars are also ornaments: alone, in a row that parts scenes, or on both sides of a title."""
    if not re.fullmatch(_RATING, run[0]):
        return False
    if run[0][-1] in "☆✩" or before(run, r"(?i:\b(?:rat(?:ed?|ing)|scored?|g[ai]ves? \w+|gets?|got)):?[ *]*"):
        return True
    if _stars(run) in ("star", "stars", "1 star"):
        is_listed = before(run, r"[⭐★🌟☆]{2}\ufe0f?[,;.\n][\w :*-]+\w:?[ *]*") or before(run, r"\w:[ *]*")
        return before(run, r"\d ?") or (is_listed and after(run, r" *(?:$|[\n.,;])"))
    parts_scenes = run[0].count("★") in (2, 3) and before(run, r"(?:^|\n) *") and after(run, r" *(?:$|\n)")
    stars = re.escape(run[0])
    frames = after(run, rf"[^\n|.,;]+ {stars} *(?:$|\n)") and before(run, r"(?:^|\n)[ #*]*")
    return not (parts_scenes or frames or before(run, rf"(?:^|\n)[ #*]*{stars}[^\n|.,;]+ "))


def means_love(heart: Match) -> bool:
    has_subject = before(
        heart, r"(?:(?<!do )(?<!am )\bI|(?<!for )(?<!if )(?<!while )\bi|\b(?i:we|they))(?: (?:really|just|all))? ?"
    )
    return (has_subject and after(heart, r" ?[\w@#]")) or before(heart, r"(?i:\b(?:made|built|sent) with) ")


def _is_word(mark: Match) -> bool:
    return mark[0][0] != "<" or means_love(mark)


def _part_bullets(text: str) -> str:
    lines = text.split("\n")
    bullets = [_BULLET.match(line) for line in lines]
    for index in range(1, len(lines)):
        previous, bullet = lines[index - 1].rstrip(), bullets[index]
        if bullet:
            is_wrapped = bullet["first"].islower() and len(previous) > SHORT_LINE and previous[-1] not in ".:!?"
            is_parted = bool(bullets[index - 1]) or not is_wrapped
        else:
            has_ended = bullets[index - 1] and len(previous) <= SHORT_LINE and not leads_on(previous)
            is_parted = bool(has_ended) and lines[index][:1].isupper()
        lines[index] = "\n" * is_parted + lines[index]
    return "\n".join(lines)


def _kept(run: Match) -> str:
    marks = run[0].replace("\ufe0f", "")
    if not marks:
        return ""
    if _is_rating(run):
        return run[0] + SENTENCE_END * after(run, r"[ *]*[A-Z][a-z]")
    if (marks in _WORDS and marks not in _HEARTS and _is_answer(run)) or (marks[0] in _HEARTS and means_love(run)):
        is_last_word = marks[0] not in _HEARTS and after(run, r"[ *]*[A-Z]")
        return (run[0] if len(marks) == 1 else marks[0]) + SENTENCE_END * is_last_word
    ends_words = before(run, r"[\w%)][*_]{0,3} {0,2}") and not leads_on(
        run.string[max(0, run.start() - 20) : run.start()]
    )
    opens_sentence = after(run, r"[*_]{0,3} *\n? *[*_\"]{0,3}(?:[A-Z][a-z']|[AI] |OK\b)")
    return SENTENCE_END + " " * (not after(run, r"[*_\s]")) if ends_words and opens_sentence else " "


def _is_answer(mark: Match) -> bool:
    """Whether a tick or cross is all that a table's cell or a label has to say."""
    if before(mark, r"(?:\||<td[^<>]*>)[ *]*") or (after(mark, r"[ *]*\|") and before(mark, r"^|\n")):
        return after(mark, r"[ *]*(?:[|(\n]|</td>|$)")
    is_labelled = before(mark, r"[\w)][*_]{0,2}(?::| [-–—=])[*_]{0,2} {0,2}")
    return is_labelled and after(mark, r"[ *]*(?:[|(\n.,;]|$|[A-Z][\w ]{0,20}:[* ]*" + EMOJI + ")")
