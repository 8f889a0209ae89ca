import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts import normalize, pronounce
from varstok_tts.text.markup.directions import open_voices
from varstok_tts.text.markup.layout import LINE_BREAK, PlainText, speakers_in
from varstok_tts.text.pronunciation import spoken_phonemes, spoken_words
from varstok_tts.text.splitting import split_text
from varstok_tts.text.streaming import split_stream

CAST = ("Anna", "Dr. Ben")
RAIN = "the rain had stopped."


def lines(text, **options):
    """Streamed text must give the same."""
    whole = [(piece.speaker, piece.take, piece.text) for piece in split_text(text, cast=CAST, **options)]
    if not isinstance(text, PlainText):
        passages = split_stream(text, cast=CAST, **options)
        assert [(piece.speaker, piece.take, piece.text) for each in passages for piece in each.pieces] == whole
    return whole


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "ANNA: Hi. Sit.\ndr. ben: No.\n\nThey sat.",
            [("Anna", "hi."), ("Anna", "sit."), ("Dr. Ben", "no."), (None, "they sat.")],
        ),
        ("**Anna:** Hi\nthere.\n\n- _Dr. Ben_ (softly): Yes.", [("Anna", "hi there."), ("Dr. Ben", "yes.")]),
        ("Anna:\n\nHi.\n\nNote: go.", [("Anna", "hi."), (None, "note: go.")]),
        ("Anna: I went to\nDr. Ben: Stop.", [("Anna", "i went to"), ("Dr. Ben", "stop.")]),
        ("He said this to\nAnna: come.", [(None, "he said this to anna: come.")]),
        ('She said <voice name="anna">no</voice> twice.', [(None, "she said"), ("Anna", "no"), (None, "twice.")]),
        (
            "<speak><voice name='Anna'>\n\nOne.\n\n<voice name=\"Dr. Ben\">Two.</voice>Six.</voice> Ten.</speak>",
            [("Anna", "one."), ("Dr. Ben", "two."), ("Anna", "six."), (None, "ten.")],
        ),
        ('Anna: So <voice name="Dr. Ben">no</voice> it is', [("Anna", "so"), ("Dr. Ben", "no"), ("Anna", "it is")]),
        (PlainText(f"ANNA: Hi.{LINE_BREAK}Dr. Ben: No.\n\nEnd"), [("Anna", "hi."), ("Dr. Ben", "no."), (None, "end")]),
        (f"Anna: {RAIN} " + f"{RAIN} " * 9 + "\n\nEnd", [("Anna", RAIN)] * 10 + [(None, "end")]),
        ('<voice name="Anna">' + f"{RAIN}\n\n" * 9 + "</voice>End", [("Anna", RAIN)] * 9 + [(None, "end")]),
    ],
)
def test_a_cast_follows_labels_and_voice_tags(text, said):
    assert [(speaker, words) for speaker, _, words in lines(text)] == said
    assert speakers_in(text, CAST) == {speaker for speaker, _ in said} - {None}


def test_without_a_cast_a_label_is_read_and_a_voice_tag_is_not():
    pieces = split_text('ANNA: Hi <voice name="Ben">there</voice>.')
    assert [(piece.speaker, piece.text) for piece in pieces] == [(None, "anna: hi there.")]


def test_a_label_is_no_part_of_the_spelling_and_open_voices_can_be_carried_on():
    assert [piece.written for piece in split_text("[pause] Anna: Hi, Anna: you.", cast=CAST)] == ["Hi, Anna: you."]
    assert open_voices('<voice name="a">x<voice name="b">y</voice>') == '<voice name="a">'


@pytest.mark.parametrize(
    ("text", "takes"),
    [
        ("One. [take:2] Two. Six.", [1, 2, 1]),
        ("[Take: 3]One, [pause] two. Six.", [3, 3, 1]),
        ("One. Two [take:2] six. Ten.", [1, 2, 1]),
        ("One. [take:2]\n\nTwo.\n\n[take:4] Anna: Six.", [1, 2, 4]),
        (PlainText("One. [take:2] Two."), [1, 2]),
    ],
)
def test_a_take_holds_for_one_sentence(text, takes):
    assert [take for _, take, _ in lines(text)] == takes


SENTENCES = ["Dr. Lee paid $5.", "Why?", "It is 3 km to Elm Street!", "[take:2] I read it.", "We ran, " * 30 + "too."]


@settings(max_examples=25)
@given(st.lists(st.sampled_from(SENTENCES), min_size=1, max_size=4))
def test_a_sentences_pieces_do_not_depend_on_its_neighbours(sentences):
    def pieces(text):
        return [(piece.text, piece.take) for piece in split_text(text)]

    assert pieces(" ".join(sentences)) == [piece for sentence in sentences for piece in pieces(sentence)]


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ('The <sub alias="World Wide Web &amp; 2">WWW</sub>.', "the world wide web and two."),
        ('<sub alias="doctor"><b>Dr</b></sub> No', "doctor no"),
        ("H<sub>2</sub>O", normalize("H2O")),
        ('<say-as interpret-as="characters">Nasa-1</say-as>', "N A S A dash one"),
        ('In <say-as interpret-as="cardinal">1999</say-as>', "in one thousand nine hundred ninety nine"),
        ('the <say-as interpret-as="ordinal">XII</say-as> man', "the twelfth man"),
        ('<say-as interpret-as="digits">120</say-as>', "one two zero"),
        ('<say-as interpret-as="telephone">+44 20</say-as>', "plus four four, two zero"),
        ('<say-as interpret-as="fraction">2/9</say-as>', "two ninths"),
        ('<say-as interpret-as="date" format="dmy">3/4/2026</say-as>', "april third, twenty twenty six"),
        ('<say-as interpret-as="currency">$5</say-as>', "five dollars"),
        ("See [the manual](/docs/) and [tomato](/təˈmɑːtoʊ/).", "see the manual and tomato."),
    ],
)
def test_words_are_read_as_their_markup_asks(marked, words):
    assert normalize(marked) == words
    lines(marked)


@pytest.mark.parametrize(
    ("marked", "language", "sounds"),
    [
        ("The [tomato](/təˈmɑː.toʊ/) is red", "en-us", "ðə təmˈɑːtoʊ ɪz ɹˈɛd"),
        ('The <phoneme alphabet="ipa" ph="iːv">Yves</phoneme>\'s hat', "en-us", "ðɪ ˈiːvz hˈæt"),
        ('<phoneme ph="saʊ ˈpaʊloʊ">聖</phoneme>', "en-us", "sˈaʊ pˈaʊloʊ"),
        ("Van [Gogh](/ɣɔx/)", "nl", "vɑn ɣˈɔx"),
        ('<say-as interpret-as="digits">12</say-as>', "de", pronounce("eins zwei", language="de")),
    ],
)
def test_ipa_in_place_is_what_is_said(marked, language, sounds):
    assert pronounce(marked, language=language) == sounds
    lines(marked, language=language)


def test_a_pronunciation_overrules_the_lexicon_and_keeps_its_spelling():
    text = 'SQL or <sub alias="ess">SQL</sub> or [SQL](/skwɪl/). Go.'
    assert pronounce(text, {"SQL": "/siːkwəl/"}) == pronounce("[a](/siːkwəl/) or ess or [b](/skwɪl/). Go.")
    assert [piece.written for piece in split_text(text)] == ["SQL or SQL or SQL.", "Go."]
    assert split_text(text, as_written=True)[0].text == "SQL or ess or SQL."


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<voice name="Carl">Hi</voice>', "'Carl' is not in the cast"),
        ("[take:two] Hi", "counting from 1"),
        ("[take:0] Hi", "counting from 1"),
        ("Hi. Go. [take:2]", "no sentence follows"),
        ('<phoneme alphabet="x-sampa" ph="h@">Hi</phoneme>', "gives no IPA"),
        ("[Hi](/hə7/)", "'Hi'.*'7'"),
    ],
)
def test_a_bad_direction_is_refused(text, cause):
    with pytest.raises(VarstokError, match=cause):
        split_text(text, cast=CAST)
    with pytest.raises(VarstokError, match=cause):
        list(split_stream(text, cast=CAST))


def test_what_is_shown_names_the_speakers_and_warns_as_speaking_does():
    with pytest.warns(UserWarning, match="世界"):
        assert spoken_words("Anna: Hi 世界. $2\n\nGo", cast=CAST) == "Anna: hi. two dollars\n\ngo"
    assert spoken_phonemes("Anna: Hi.\n\nGo", cast=CAST) == "Anna: hˈaɪ\n\nɡˈoʊ"


@pytest.mark.parametrize(
    ("link", "sounds"), [("[lead](/lid/)", "lˈid"), ("[bass](/bas/)", "bˈas"), ("[Read](/red/)", "ɹˈed")]
)
def test_ipa_in_plain_letters_is_known_by_the_consonants_of_its_word(link, sounds):
    assert pronounce(link) == pronounce(f'<phoneme ph="{sounds}">it</phoneme>')


@pytest.mark.parametrize(("word", "folder"), [("News", "news"), ("posts", "post"), ("guide", "help"), ("you", "io")])
def test_a_link_to_a_folder_gives_no_sounds(word, folder):
    assert pronounce(f"[{word}](/{folder}/)") == pronounce(word)


def test_a_mixed_fraction_is_written_with_a_plus():
    assert normalize('<say-as interpret-as="fraction">2+3/4</say-as> cups') == "two and three quarters cups"
