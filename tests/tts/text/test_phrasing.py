import pytest

from varstok_tts.text.reader import phrased
from varstok_tts.text.splitting import split_text


def spoken(text, limit=200):
    return [phrased(piece).text for piece in split_text(text, limit)]


@pytest.mark.parametrize(
    "question", ["You are leaving?", "Isn't it late?", "When you go, will you call?", "What?", "Tea, John?"]
)
def test_a_yes_or_no_question_keeps_its_rise(question):
    assert spoken(question)[0].endswith("?")


@pytest.mark.parametrize(
    "question", ["Why are you leaving?", "What's that, John?", "And to whom did you write?", "If so, how did it end?"]
)
def test_another_question_falls(question):
    assert spoken(question)[0].endswith(".")


def test_a_long_sentence_is_phrased_at_its_clauses_and_a_short_one_is_not():
    long = "we ate our bread and butter by the river and then we walked home because the sky had grown dark."
    assert spoken(long) == [long.replace("river", "river,")]
    assert spoken("we ate by the river because it was warm.") == ["we ate by the river because it was warm."]


def test_only_the_last_piece_of_a_sentence_ends_like_one():
    *first, last = spoken("one more word " * 20 + "ends it.", 60)
    assert len(first) > 2 and all(piece.endswith(",") for piece in first) and last.endswith(".")
