import re
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from string import ascii_uppercase

import pytest
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError
from varstok_tts import normalize, pronounce
from varstok_tts.text.front_end import Subwords
from varstok_tts.text.lexicon import Lexicon
from varstok_tts.text.phonemes import phonemize
from varstok_tts.text.splitting import split_text
from varstok_tts.text.symbols import PAUSES, SOUNDS, SymbolTable, split_stress


def say(text, lexicon=None):
    pieces = split_text(text, lexicon=lexicon)
    return " ".join("".join(word) for piece in pieces for word in phonemize(piece.text, lexicon))


def test_symbols_are_single_phonemes_and_pauses_are_words():
    assert phonemize("hi; no!") == [["h", "ˈaɪ"], [";"], ["n", "ˈoʊ"], ["!"]]
    assert phonemize("... go (now), . ?") == [["ɡ", "ˈoʊ"], [","], ["n", "ˈaʊ"], ["."]]
    assert phonemize("?!") == []


def test_letters_keep_their_names_in_context():
    assert say("A") == "ˈeɪ"
    assert say("a plan A is a CIA plan") == "ɐ plˈæn ˈeɪ ɪz ɐ sˈiː ˈaɪ ˈeɪ plˈæn"
    for letter in ascii_uppercase:
        [alone] = phonemize(letter)
        assert "".join(alone) in "".join(phonemize(f"big {letter} B test")[1])


def test_each_repeated_word_is_said_once_however_long_the_clause():
    assert phonemize("buffalo " * 500) == phonemize("buffalo") * 500
    assert phonemize("B " * 7) == phonemize("B") * 7


def test_an_odd_character_does_not_change_the_language():
    before = phonemize("hello there")
    for odd in ["\uaa81", "привет", "한국어", "[[h@]]", "\x01", "\x00"]:
        phonemize(f"an {odd} word")
        assert phonemize("hello there") == before


@given(st.text())
def test_any_text_gives_known_sounds(text):
    for word in phonemize(normalize(text)):
        assert word[0] in PAUSES or all(SymbolTable(sorted(SOUNDS)).ids([symbol]) for symbol in word)


@pytest.mark.skipif(sys.platform != "linux", reason="reads memory from /proc")
def test_four_threads_agree_with_one_and_memory_stays_flat():
    def resident_kilobytes():
        return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1])

    texts = [f"Dr. Lee paid ${number}.50 for {word} in the U.S." for number in range(25) for word in ("tea", "a café")]
    expected = [say(text) for text in texts]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(say, texts))
        start = resident_kilobytes()
        assert list(pool.map(say, texts * 40)) == expected * 40
    assert resident_kilobytes() - start < 10_000


@pytest.mark.parametrize(
    ("symbol", "nearest"),
    [
        ("ˈɑː", ["ˈɑː"]),
        ("ˌɑː", ["ˈɑː"]),
        ("x", ["k"]),
        ("ˈɒ", ["ˈɑː"]),
        ("n̩", ["ə", "n"]),
        ("ˈɑːɹ", ["ˈɑː", "ɹ"]),
        ("kʲ", ["k"]),
        ("!", ["."]),
        ("ǂ", []),
    ],
)
def test_a_phoneme_outside_the_table_becomes_the_nearest_known_one(symbol, nearest):
    table = SymbolTable([".", "ɑː", "ˈɑː", "k", "ə", "n", "ɹ"])
    assert [table.symbols[index] for index in table.ids([symbol])] == nearest


def test_every_sound_has_a_neighbour_in_a_plain_english_table():
    words = phonemize("the quick brown fox jumps over a lazy dog, she thinks; how good you were, boy, each day i sat")
    table = SymbolTable(sorted({split_stress(symbol)[1] for word in words for symbol in word}))
    assert [sound for sound in SOUNDS if not table.ids([sound])] == []


@pytest.fixture
def lexicon(tmp_path):
    path = tmp_path / "words.txt"
    entries = "# version 1\nSQL = SEE-kwul  # not spelled\n\nNguyen = /wɪn/\n"
    entries += "São Paulo\t/saʊ ˈpaʊ.loʊ/\nUS = /ʌs/\nC++ = /iːk/"
    path.write_text(entries, encoding="utf-16", newline="\r\n")
    return Lexicon.load(path)


def test_a_respelling_wins_over_spelling_out(lexicon):
    assert normalize("Use SQL or SQLite.") == "use S Q L or S Q lite."
    assert normalize("Use SQL now.", lexicon) == "use see-kwul now."


def test_given_phonemes_are_used_in_context(lexicon):
    assert say("A NGUYEN, the C++.", lexicon) == "ɐ wˈɪn , ðɪ ˈiːk ."
    assert say("Nguyen’s SÃO\nPAULO", lexicon) == "wˈɪnz sˈaʊ pˈaʊloʊ"
    assert say("tell us", lexicon) == say("tell us")


def test_a_lexicon_can_give_a_word_in_another_script():
    assert say("Москва", Lexicon({"Москва": "moscow"})) == say("Moscow")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("word", "word = respelling"),
        ("= x", "word = respelling"),
        ("word = //", "no sound"),
        ("word = /w3d/", "'3'"),
        ("word = wɜːd", "slashes"),
        ("# version 2", "upgrade"),
    ],
)
def test_a_bad_lexicon_line_is_named(tmp_path, line, cause):
    (tmp_path / "words.txt").write_text(f"fine = fyne\n{line}\n", encoding="utf-8")
    with pytest.raises(VarstokError, match=f"line 2: .*{cause}"):
        Lexicon.load(tmp_path / "words.txt")


def test_subwords_load_from_bytes_and_name_what_they_skip():
    trained = Subwords.train(["привет мир", "добрый день, мир"] * 5, 200)
    subwords = Subwords(trained.model)
    ids = subwords.encode("Привет мир")
    assert "".join(subwords.symbols[index] for index in ids) == "▁привет▁мир"
    with pytest.warns(UserWarning, match="xyz"):
        assert subwords.encode("Привет мирxyz") == ids
    with pytest.raises(VarstokError, match="not trained on"):
        subwords.encode("xyz")
    for damaged in (b"", b"not a model"):
        with pytest.raises(VarstokError, match="damaged"):
            Subwords(damaged)


@pytest.mark.parametrize(
    ("written", "sounds"),
    [
        ("Shh!", "ʃʃʃ"),
        ("Mmm", "mmm"),
        ("Brr", "bˈɜːɹ"),
        ("Grrrr, zzz, psst", "ɡˈɜːɹ zzz psst"),
        ("Ssh! Bzzzz, pssh, hrm", "ʃʃʃ bzz pʃʃ hˈɜːm"),
        ("Shh-shh, mm-mm", "ʃʃʃʃʃʃ mmmm"),
        ("W-what", "wəwˈʌt"),
        ("W—what", "wəwˈʌt"),
        ("c-c-can't", "kəkəkˈænt"),
        ("Th-this k-knife", "ðəðɪs nənˈaɪf"),
    ],
)
def test_a_noise_or_a_stammer_is_sounded_and_not_spelled(written, sounds):
    assert pronounce(written) == sounds
