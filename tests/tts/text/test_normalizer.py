import re
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts import normalize
from varstok_tts.text.normalizer import MAX_CHARACTERS

LINES = (Path(__file__).parent / "readings.txt").read_text(encoding="utf-8").splitlines()
READINGS = [line.split("  =>  ") for line in LINES if line and not line.startswith("## ")]
SPOKEN = re.compile(r"(?:[A-Za-z][A-Za-z'-]*[,.;:?!]?(?: |\n\n|$))*")
PARTS = """
    0 1 7 12 00 1999 2026 1,000 $ £ € % ° - – / : . , ' " ( ) [ ] * _ # @ & + = ^ < > ~ x e st th s k m in ft
    A a I IV Henry Dr. St. No. May Mon a.m. pm http:// .com USD million ½ ² é ж \u0301 \ue000 Ａ
"""
FRAGMENTS = [*PARTS.split(), " ", " ", " ", "\n", "\n\n", "9" * 30]


@pytest.mark.parametrize(("written", "spoken"), READINGS)
def test_reading(written, spoken):
    assert normalize(written) == spoken


@pytest.mark.parametrize(
    "sentence",
    [
        "it is up to us.",
        "who is it? it's us!",
        "dr. lee lives on elm st.",
        "the fbi paid $5 million on jan. 3rd at 10 am.",
        "henry viii had a 5 kg cat",
        "i'm ok, and don't call 555-0123.",
    ],
)
def test_a_sentence_in_capitals_is_read_as_in_lower_case(sentence):
    assert normalize(sentence.upper()) == normalize(sentence)


@pytest.mark.parametrize(
    ("fancy", "plain"),
    [
        ("café naïve", "cafe naive"),
        (unicodedata.normalize("NFD", "café naïve"), "cafe naive"),
        ("“It’s ‘fine’,” she said", "\"It's 'fine',\" she said"),
        ("wait—no – yes", "wait--no - yes"),
        ("Well… Maybe…", "Well... Maybe..."),
        ("10\xa0km a\u202fday", "10 km a day"),
        ("\ufeffhel\u200blo\u200d wor\xadld", "hello world"),
        ("Ｆｕｌｌ ﬁgure 𝐛𝐨𝐥𝐝 −５", "Full figure bold -5"),
        ("Good 👍🏽 job 👨‍👩‍👧 team ❤️🇫🇷 :) :tada:", "Good job team"),
        ("a \x00bell\x07 and \x1b[31mred\x1b[0m \ud800", "a bell and red"),
        ("> **Bold**, _soft_, `code`, ~~old~~ and [a link](https://x.org/a_(b))", "Bold, soft, code, old and a link"),
        ("# Title\nText\n\n---\n- one\n* two\n\n```python\nthree\n```", "Title\n\nText\n\none\n\ntwo\n\nthree"),
        ("| Name | Age |\n|---|---|\n| Ann | 5 |", "Name, Age\n\nAnn, 5"),
        ("<p>Fish &amp; <b>chips</b></p>", "Fish and chips"),
    ],
)
def test_decoration_changes_nothing(fancy, plain):
    assert normalize(fancy) == normalize(plain) != ""


def test_a_line_end_is_no_pause_and_a_blank_line_is_a_paragraph():
    assert normalize("It was a\r\nlong exam-\nple, well-\nknown.\n \nNext\rline") == (
        "it was a long example, well-known.\n\nnext line"
    )


def test_a_wrapped_line_that_starts_with_a_number_is_no_list_item():
    first = "When they had counted the sheep again, the total came to"
    assert normalize(f"{first}\n12. Then they slept.") == normalize(f"{first} 12. Then they slept.")


def test_text_past_the_limit_is_refused():
    with pytest.raises(VarstokError, match="limit"):
        normalize("a" * (MAX_CHARACTERS + 1))


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from(FRAGMENTS), max_size=12).map("".join))
def test_any_text_gives_only_words_and_plain_marks(text):
    assert SPOKEN.fullmatch(normalize(text))


@given(st.integers(0, 10**40))
def test_no_number_is_dropped(value):
    assert len(normalize(f"x {value} y {value:,} z").split()) >= 5


def test_the_manual_shows_true_readings():
    manual = (Path(__file__).parents[3] / "docs/text.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(.+)` \| (.+) \|", manual.partition("| Written | Spoken |")[2].partition("\n\n")[0])
    assert len(rows) > 10
    assert [normalize(written) for written, _ in rows] == [spoken for _, spoken in rows]
