import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts import normalize, pronounce
from varstok_tts.text import espeak
from varstok_tts.text.front_end import PhonemeFrontEnd, encode_whole
from varstok_tts.text.ipa import is_ipa
from varstok_tts.text.language import check_language, check_written_in
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.reader import TextReader
from varstok_tts.text.splitting import split_text
from varstok_tts.text.symbols import PHONEME_SYMBOLS

PHONEMES = [
    ("de", "Für Bücher ist die Straße schön.", "fyːɾ bˈyːçɜ ɪst diː ʃtɾˈɑːsə ʃˈøːn"),
    ("de", "5", "fˈʏnf"),
    ("ru", "Привет, мир!", "prʲivʲˈet mʲˈir"),
    ("ru", "5", "pʲˈɑtʲ"),
    ("hi", "नमस्ते दुनिया।", "nəmˈʌsteː dˈʊnɪjˌaː"),
    ("hi", "१२३", "ˈeːksˈɔːtˈeːis"),
    ("vi", "chào các bạn", "tʃˈaː2w kˌaː3c bˈaː6n"),
    ("en-gb", "$5 for water", "fˈaɪv dˈɒləz fɔː wˈɔːtə"),
    ("en", "$5 for water", "fˈaɪv dˈɑːlɚz fɔːɹ wˈɔːɾɚ"),
]


@pytest.mark.parametrize(("language", "text", "sounds"), PHONEMES)
def test_a_language_keeps_its_own_phonemes(language, text, sounds):
    assert pronounce(text, language=language) == sounds


@pytest.mark.parametrize(
    ("language", "text", "words"),
    [
        ("de", "Dr. Vogt hat 21 Äpfel.", "Doktor Vogt hat einundzwanzig Äpfel."),
        ("de", "Am 3. Mai 1999", "Am dritten Mai neunzehnhundert neunundneunzig"),
        ("de", "1.200 oder -2,5 %", "eintausend zweihundert oder minus zwei Komma fünf %"),
        ("ru", "45 лет, 3,5 и 2 $", "сорок пять лет, три целых пять десятых и два доллара"),
        ("hi", "मेरे पास १२३ हैं।", "मेरे पास 123 हैं."),
        ("nl", "De 3e kost € 12,50, 's avonds.", "De derde kost twaalf € vijftig, 's avonds."),
        ("nl", "2-3 of 06-12", "twee drie of nul zes één twee"),
        ("nl", "DIT IS HET", "dit is het"),
        ("nl", "St. Jan, Henry VIII en de NS", "St Jan, Henry VIII en de NS"),
        ("fr", "L'**été** de 81", "L'été de quatre-vingt-un"),
    ],
)
def test_numbers_are_the_languages_own_and_english_rules_stay_away(language, text, words):
    assert normalize(text, language=language) == words


@pytest.mark.parametrize(
    ("language", "text", "sentences"),
    [
        ("hi", "आप कैसे हैं? मैं ठीक हूँ। धन्यवाद॥", ["आप कैसे हैं?", "मैं ठीक हूँ.", "धन्यवाद."]),
        ("cmn", "你好，世界。再见！", ["你好, 世界.", "再见!"]),
        ("el", "Τι κάνεις; Καλά.", ["Τι κάνεις?", "Καλά."]),
        ("ar", "كيف حالك؟ بخير.", ["كيف حالك?", "بخير."]),
        ("ru", "Это А. С. Пушкин. Это я. Да.", ["Это А С Пушкин.", "Это я.", "Да."]),
        ("de", "Es ist der 2. Tag. Gut so.", ["Es ist der zweite Tag.", "Gut so."]),
    ],
)
def test_sentences_end_at_the_scripts_own_marks_whole_or_streamed(language, text, sentences):
    reader = TextReader(PhonemeFrontEnd(language=language), None, 200, True)
    assert [piece.text for piece in reader.pieces(text)] == sentences
    assert [piece.text for passage in reader.passages(text) for piece in passage.pieces] == sentences


PARTS = "0 1 12 1999 000 99999999999999999 ٣ . , : - / € ₽ % ° e ste -й z.B. am Dr. Öl дом है 好 [ ] ' ⭐ 。 ।".split()  # noqa: SIM905


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=100)
@given(
    st.sampled_from(["cs", "de", "es-419", "fr-ch", "hi", "it", "nl", "pl", "pt-br", "ru", "uk", "cmn"]),
    st.lists(st.sampled_from([*PARTS, " ", " ", " "]), max_size=8).map("".join),
)
def test_any_text_in_any_language_has_rows_for_each_word(language, text):
    front_end = PhonemeFrontEnd(language=language)
    for piece in split_text(f"la {text}", language=language):
        assert len(front_end.word_rows(piece.text)) == len(piece.text.split())


def test_english_phrasing_stays_away():
    reader = TextReader(PhonemeFrontEnd(language="af"), None, 200, True)
    assert reader.pieces("Who is hy?")[0].text == "Who is hy?"


def test_a_switch_of_language_does_not_stick():
    usual = espeak.read(["huis", "uit"], "nl")
    assert "(" not in pronounce("Die Software", language="de")
    for odd in "ꪁИ世":
        espeak.read([odd], "nl")
        assert espeak.read(["huis", "uit"], "nl") == usual


def test_languages_share_a_process_and_its_threads():
    with ThreadPoolExecutor(4) as pool:
        said = pool.map(lambda case: pronounce(case[1], language=case[0]), PHONEMES * 10)
    assert list(said) == [sounds for _, _, sounds in PHONEMES] * 10


def test_what_a_language_cannot_read_is_named():
    with pytest.warns(UserWarning, match="世界"):
        assert pronounce("huis 世界", language="nl") == "hˈœys"
    with pytest.warns(UserWarning, match="₹"):
        pronounce("₹50", language="hi")
    with pytest.raises(VarstokError, match="its language, nl"):
        split_text("世界", language="nl")
    with pytest.warns(UserWarning, match="English.*Dutch"):
        split_text("It was the best of times.", language="nl")


@pytest.mark.filterwarnings("error")
def test_words_that_two_languages_share_give_no_warning():
    assert split_text("Oud of jong, iedereen is welkom.", language="nl") and split_text("Van de Velde won.")


def test_a_code_is_espeaks_own_or_refused():
    assert [check_language(code) for code in ("en", "NL", "pt_BR", "fr", "de-AT")] == "en-us nl pt-br fr-fr de".split()  # noqa: SIM905
    for code, hint in [("dutch", "such as nl"), ("", "codes"), ("fo", "no language 'fo'")]:
        with pytest.raises(VarstokError, match=hint):
            normalize("huis", language=code)


ENGLISH = ["It was the best of times.", "She said that they have gone."]
DUTCH = ["Het is een mooie dag en ik ga naar de markt.", "Wij zijn niet thuis."]
GERMAN = ["Der Hund ist nicht in dem Haus.", "Sie geht mit ihm auf die Straße und lacht."]
RUSSIAN = ["Мы идём домой."]
SYLLABLES = [" ".join(start + end + "ka" for end in "aeiouy") for start in "bcdfghjklmnpqrstvwxz"]


@pytest.mark.parametrize(
    ("texts", "language", "remedy"),
    [
        (DUTCH, "en-us", "--language nl"),
        (GERMAN, "en-us", "--language de"),
        (GERMAN, "nl", "--language de"),
        (ENGLISH, "fi", "English"),
        (RUSSIAN, "en-us", "Cyrillic.*--language"),
        (DUTCH, "ru", "Latin"),
        (SYLLABLES, "en-us", "another language"),
    ],
)
def test_a_corpus_that_is_plainly_in_another_language_is_refused(texts, language, remedy):
    with pytest.raises(VarstokError, match=remedy):
        check_written_in(texts, language)


def test_a_corpus_in_its_language_or_in_doubt_passes():
    doubtful = [(["zero", "one", "stop"], "en-us"), (["ðə kˈæt"], "ru"), (DUTCH, "af"), ([], "hi"), (SYLLABLES, "sw")]
    for texts, language in [(ENGLISH, "en-gb"), (DUTCH, "nl"), (GERMAN, "de"), (RUSSIAN, "ru"), *doubtful]:
        check_written_in(texts, language)


def test_a_table_grows_and_each_new_sound_has_a_nearest_known_one():
    new = PhonemeFrontEnd(language="nl").extended(["Mijn huis, ja.", "...", "De zee."]).symbols
    grown = pickle.loads(pickle.dumps(PhonemeFrontEnd([*new, "tʲ", "ʈʰ", "ã", "aː3", "s."], "nl")))
    nearest = [PHONEME_SYMBOLS[index] for index in grown.nearest_in(PHONEME_SYMBOLS)]
    assert nearest == [*PHONEME_SYMBOLS, "ɑː", "eɪ", "aʊ", "eɪ", "t", "t", "æ", "ɑː", "s"]
    assert [grown.symbols[index] for index in grown.encode("huis")[:, 2]] == ["h", "œy", "s"]
    assert [len(rows) for rows in grown.word_rows("mijn huis, 10:30")][:2] == [3, 3]


def test_a_transcript_in_ipa_is_read_as_it_is():
    english, ipa = PhonemeFrontEnd(), "ðə kˈæt sˈæt, ɐɡˈɛn."
    assert encode_whole(english, ipa).equal(encode_whole(english, "The cat sat, again."))
    sounds = PhonemeFrontEnd(language="de").sounds_of("ˈbyː.çɐ t͡suː")
    assert [sound.symbol for sound in sounds] == ["b", "ˈyː", "ç", "ɐ", "ts", "uː"]
    assert not any(map(is_ipa, ["Say /ʃɪp/ for ship.", "Mən səni sevirəm", "Það er æði", "Ɛyɛ ɔdɔ", "12"]))


def test_english_ipa_needs_no_stress_marks_and_arpabet_is_refused_by_name():
    sounds = PhonemeFrontEnd().sounds_of("ðə mæn sæŋ")
    assert [sound.symbol for sound in sounds] == ["ð", "ə", "m", "æ", "n", "s", "æ", "ŋ"]
    assert not is_ipa("mən səni sevirəm", "az") and not is_ipa("an æon of mediæval lore", "en-us")
    with pytest.raises(VarstokError, match="ARPAbet"):
        check_written_in(["{DH AH0} {M AE1 N} .", "S AE NG sp AH G EH N"], "en-us")
    check_written_in(["AH, THE B B C IS ON", "OH NO"], "en-us")


def test_a_lexicon_is_in_the_models_language():
    assert pronounce("SQL", {"SQL": "сиквел"}, "ru") == pronounce("сиквел", language="ru")
    assert pronounce("Gogh", Lexicon({"Gogh": "/ɣɔx/"}, "nl"), "nl") == "ɣˈɔx"
    assert normalize("किताब कि", {"कि": "जो"}, "hi") == "किताब जो"
