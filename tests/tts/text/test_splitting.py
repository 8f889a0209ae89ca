import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts import normalize
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.splitting import split_text


def split(text, *arguments, **options):
    return [(piece.text, piece.pause) for piece in split_text(text, *arguments, **options)]


def test_sentences_and_paragraphs_are_pieces_and_other_dots_and_line_ends_are_not():
    assert split("Dr. Lee paid\n3.5 euros. Why?\n\nNobody knows") == [
        ("doctor lee paid three point five euros.", "sentence"),
        ("why?", "paragraph"),
        ("nobody knows", "paragraph"),
    ]


def test_a_long_sentence_is_cut_at_a_clause_or_else_before_a_conjunction():
    assert split("When the rain had stopped, we walked down to the old harbour.", 45) == [
        ("when the rain had stopped,", "clause"),
        ("we walked down to the old harbour.", "paragraph"),
    ]
    assert split("we walked down to the old harbour and watched the boats come home", 45) == [
        ("we walked down to the old harbour", "word"),
        ("and watched the boats come home", "paragraph"),
    ]


def test_500_words_without_punctuation_are_all_kept_in_even_pieces():
    text = " ".join(normalize(str(number)) for number in range(20, 200))
    pieces = [piece.text for piece in split_text(text)]
    assert len(text.split()) > 500
    assert " ".join(pieces) == text
    assert all(140 < len(piece) <= 200 for piece in pieces)


@pytest.mark.parametrize("text", ["", " \n", "...", "?! —", "😀", "***", "#$%&", "\u200b"])
@pytest.mark.parametrize("english", [True, False])
def test_text_without_words_is_refused(text, english):
    with pytest.raises(VarstokError, match="give some words"):
        split_text(text, as_written=not english)


@pytest.mark.parametrize("text", ["Привет, мир!", "你好，世界。2024", "مرحبا", "नमस्ते दुनिया", "Καλημέρα", "\uaa81"])
def test_another_script_is_refused(text):
    with pytest.raises(VarstokError, match="script"):
        split_text(text)


def test_a_warning_names_the_words_in_another_script():
    with pytest.warns(UserWarning, match="שלום 世界"):
        assert split("Say שלום to 世界 now") == [("say to now", "paragraph")]


@pytest.mark.parametrize(
    ("text", "language"),
    [
        ("Bonjour, je suis très content de vous voir.", "French"),
        ("Das ist nicht mein Hund.", "German"),
        ("Hola, ¿cómo estás?", "Spanish"),
    ],
)
def test_another_language_in_latin_letters_gives_a_warning(text, language):
    with pytest.warns(UserWarning, match=language):
        split_text(text)


@pytest.mark.filterwarnings("error")
def test_english_with_foreign_names_gives_no_warning():
    assert len(split_text("We drove from Los Angeles to Las Vegas and El Paso. Café 😀 π.")) == 2


def test_without_english_the_words_stay_as_written():
    assert split("Привет, 5 €! 你好。世界。", as_written=True) == [
        ("Привет, 5 €!", "sentence"),
        ("你好。", "sentence"),
        ("世界。", "paragraph"),
    ]
    assert [len(text) for text, _ in split("好" * 90, 40, as_written=True)] == [30, 30, 30]


@given(st.text() | st.text("ab ,.\n1", min_size=50), st.integers(2, 60))
def test_any_text_is_refused_or_kept_whole_in_pieces_within_the_limit(text, limit):
    try:
        with warnings.catch_warnings(action="ignore"):
            pieces = split_text(text, limit)
    except VarstokError:
        return
    assert all(0 < len(piece.text) <= limit for piece in pieces)
    letters = "".join(filter(str.isalpha, "".join(piece.text for piece in pieces))).replace("é", "e")
    assert letters == "".join(filter(str.isalpha, normalize(text)))


@pytest.mark.parametrize(
    "written",
    [
        ["Dr. Lee paid $5.", '"Why?"', "(Nobody knows.)", "$3 is 50% of it!"],
        ["IT IS UP TO US.", "WE LEAVE AT 6."],
        ["Café π costs 20€.", "1/2 is left."],
        ["It ends at 5 p.m.", "Mr. Ray left."],
    ],
)
def test_a_piece_keeps_its_own_spelling(written):
    assert [piece.written for piece in split_text(" ".join(written))] == written


def test_the_spelling_has_no_markup_and_follows_a_cut_and_a_lexicon():
    lexicon = Lexicon({"SQL": "sequel", "São Paulo": "/saʊ paʊloʊ/"})
    pieces = split_text("# SQL\nIn **São Paulo** it cost $1,250, but [we](http://a.b) paid 21% less.", 70, lexicon)
    assert [piece.written for piece in pieces] == ["SQL", "In São Paulo it cost $1,250,", "but we paid 21% less."]
    assert [piece.written for piece in split_text("Да, *5*! 你好。世界。", as_written=True)] == [
        "Да, 5!",
        "你好。",
        "世界。",
    ]


@given(st.lists(st.sampled_from(["$5", "Dr.", "a", "Go.", "(so)", "1999,", "U.S.", '"No!"', "—", "5 kg"]), min_size=1))
def test_the_spellings_add_up_to_the_text(words):
    text = " ".join(["Now", *words])
    assert "".join(piece.written for piece in split_text(text, 25)).replace(" ", "") == text.replace(" ", "")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("One. [pause:1.5s] Two.", [("one.", 1.5), ("two.", None)]),
        ('It is<break time="800ms"/>$5.', [("it is", 0.8), ("five dollars.", None)]),
        ("Sure [PAUSE 2]? Yes, <break time='1s' /> go.", [("sure?", 2), ("yes,", 1), ("go.", None)]),
        ("One\n\n[pause:1s] [pause:250ms]\n\n[pause:1s]Two[pause:3s]", [("one", 2.25), ("two", 3)]),
        ('One. [pause:0s] Two <break strength="strong"/> six', [("one.", 0), ("two", 0.75), ("six", None)]),
        ("Now [pause the film] go", [("now, pause the film, go", None)]),
    ],
)
def test_a_pause_that_is_asked_for_ends_a_piece(text, expected):
    assert [(piece.text, piece.silence_after) for piece in split_text(text)] == expected


@pytest.mark.parametrize("english", [True, False])
def test_a_pause_can_come_first(english):
    pieces = split_text("[pause:2s] one. two.", as_written=not english)
    assert [(piece.written, piece.silence_before) for piece in pieces] == [("one.", 2), ("two.", 0)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a [pause:11s] b", "limit of 10 s"),
        ('a <break time="99999999999ms"/> b', "limit of 10 s"),
        ("a [pause:6s]\n\n[pause:6s] b", "limit of 10 s"),
        pytest.param("go [pause:10s]" * 361, "add up", id="an hour"),
        ("a [pause:-1s] b", "1.5s or 800ms"),
        ('a <break time="soon"/> b', "1.5s or 800ms"),
        ("[pause:1s]", "no words"),
    ],
)
def test_a_bad_pause_is_refused(text, cause):
    with pytest.raises(VarstokError, match=cause):
        split_text(text)
