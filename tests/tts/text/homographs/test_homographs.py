import re
import subprocess
import sys
from pathlib import Path

import pytest

from varstok import VarstokError
from varstok_recipes.homographs.learning import Example, everyday_examples, is_said_right
from varstok_tts import normalize, pronounce
from varstok_tts.text.front_end import PhonemeFrontEnd, encode_whole
from varstok_tts.text.homographs.choice import WEIGHTS_FILE
from varstok_tts.text.homographs.readings import homographs
from varstok_tts.text.symbols import PHONEME_SYMBOLS, split_stress


def unseen_examples():
    for line in Path(__file__).with_name("sentences.txt").read_text(encoding="utf-8").splitlines()[1:]:
        for sentence in line.split(" | "):
            if ": " in sentence:
                label, sentence = sentence.split(": ")
            word = label.partition("_")[0]
            yield Example(f"{word}s" if re.search(rf"(?i)\b{word}s\b", sentence) else word, label, sentence)


@pytest.mark.parametrize(
    ("sentence", "sounds"),
    [
        ("Close the door", "klˈoʊz"),
        ("Lead paint", "lˈɛd"),
        ("Wind the clock", "wˈaɪnd"),
        ("She read the note and left", "ɹˈɛd"),
        ("He took a bow", "bˈaʊ"),
        ("Send your resume", "ɹˈɛzəmˌeɪ"),
        ("The Polish team", "pˈoʊlɪʃ"),
    ],
)
@pytest.mark.parametrize("style", ["{}".format, "{}.".format, str.upper])
def test_context_picks_the_reading(sentence, sounds, style):
    assert sounds in pronounce(style(sentence)).split()


def test_everyday_sentences_that_were_not_learned_from():
    examples = list(unseen_examples())
    assert len(examples) > 150
    assert not {each.sentence for each in examples} & {each.sentence for each in everyday_examples()}
    wrong = [each.sentence for each in examples if not is_said_right(each)]
    assert len(wrong) <= 0.05 * len(examples), wrong


def test_a_capital_an_accent_and_a_hyphen_count():
    assert [pronounce(f"I like the {word}.").split()[-1] for word in ("Polish", "polish")] == ["pˈoʊlɪʃ", "pˈɑːlɪʃ"]
    assert [pronounce(f"They {word} it.").split()[1] for word in ("exposé", "expose")] == ["ˌɛkspoʊzˈeɪ", "ɛkspˈoʊz"]
    assert pronounce("lead-free pipes").split()[0].startswith("lˈɛdf")
    assert normalize("The Polish résumé") == "the polish resume"


def test_each_reading_reaches_the_model_as_different_symbols():
    for readings in homographs().values():
        assert len({tuple(reading.symbols) for reading in readings}) == len(readings) > 1
        assert {split_stress(symbol)[1] for each in readings for symbol in each.symbols} <= set(PHONEME_SYMBOLS)
    front_end = PhonemeFrontEnd()
    for text, vowel in [("The Polish team", "oʊ"), ("The polish dried", "ɑː")]:
        assert front_end.symbols[encode_whole(front_end, text)[3, 2]] == vowel


def test_pronounce_gives_a_group_of_sounds_for_each_word():
    assert pronounce("Most of the $5, Ann!") == "mˈoʊst əv ðə fˈaɪv dˈɑːlɚz ˈæn"
    with pytest.raises(VarstokError, match="no words"):
        pronounce("?!")


def test_a_lexicon_wins(tmp_path):
    (tmp_path / "words.txt").write_text("close = /klɒx/", encoding="utf-8")
    assert pronounce("Close it", tmp_path / "words.txt") == pronounce("Close it", {"close": "/klɑːk/"}) == "klˈɑːk ɪt"


def test_the_model_is_small_and_needs_no_heavy_import():
    assert WEIGHTS_FILE.stat().st_size < 700_000
    code = "import sys, varstok_tts; varstok_tts.pronounce('Close it'); print({'torch', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
