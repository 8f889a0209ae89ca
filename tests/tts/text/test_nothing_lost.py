import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from varstok_tts import pronounce
from varstok_tts.text.markup.layout import PlainText
from varstok_tts.text.pronunciation import spoken_words

# Each sentence has a place for one thing, which is written one way and must be heard as another.
SENTENCES = [
    "We met {} at noon.",
    "They chose {} and left.",
    "{} is what she wrote.",
    "Nobody expected {}.",
    "Ask about {}, please.",
    "Winners: Ann, {} and Bob.",
    "Yesterday Tom {} came home.",
]
NAMES = {"Xi": "xi", "Vi Hart": "vi hart", "Liv": "liv", "Иван": "ivan", "Ελένη": "eleni", "Åsa": "asa", "李明": None}
NUMBERS = {"7": "seven", "12": "twelve", "1, 5": "one five", "40": "forty", "3-5": "three to five"}
WORDS = {
    word: word.lower() for word in ["Whisper", "Ice Lance", "Scream", "address", "head", "table", "Enter", "noise"]
}
THINGS = [
    *NAMES.items(),
    *((brackets.format(written), said) for written, said in NUMBERS.items() for brackets in ("{}", "[{}]", "({})")),
    *((brackets.format(word), said) for word, said in WORDS.items() for brackets in ("[{}]", "<{}>", "({})", "*{}*")),
]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.sampled_from(SENTENCES), st.sampled_from(THINGS)), min_size=1, max_size=3), st.booleans())
def test_no_name_number_or_bracketed_word_is_lost_without_a_warning(filled, is_plain):
    text = " ".join(sentence.format(written) for sentence, (written, _) in filled)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        heard = " ".join(re.findall("[a-z]+", spoken_words(PlainText(text) if is_plain else text)))
    warned = " ".join(str(each.message) for each in caught)
    pattern = ""
    for sentence, (written, said) in filled:
        start, end = (" ".join(re.findall("[a-z]+", part.lower())) for part in sentence.split("{}"))
        pattern += f" ?{start} ?(?:{said}){'?' * (written in warned)} ?{end}"
    assert re.fullmatch(pattern, heard), text


def test_only_our_own_rules_make_a_numeral_a_number():
    assert pronounce("President Xi met Dr. Vi Hart.") == pronounce("President Shee met Dr. Vye Hart.")
    assert pronounce("Xi's aide, An-Xi") == pronounce("Shee's aide, An-Shee")
    assert pronounce("Ix") == "ˈaɪˈɛks" and pronounce("Louis XI") == pronounce("Louis the eleventh")


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("It holds [3].", r"citation marks: \[3\]"),
        ("If x ∈ S, pay 5 ₫.", "signs that have no reading: ∈ ₫"),
        ("Say: мы идём домой по улице", "another language"),
    ],
)
def test_what_may_have_been_a_word_is_named(text, warning):
    with pytest.warns(UserWarning, match=warning):
        spoken_words(text)


@pytest.mark.filterwarnings("error")
def test_what_is_surely_no_word_is_left_out_in_silence():
    assert spoken_words("It holds.[3] Иван agreed[1][2]. [laughs]\n\n★ ★ ★") == "it holds. ivan agreed."
    assert spoken_words(PlainText("Rated ★★☆ 🎉")) == "rated two stars"
