import pytest

from varstok_tts import pronounce


@pytest.mark.parametrize(
    ("written", "sounds"),
    [
        ("Beyoncé", "biˈɑːnseɪ"),
        ("Beyoncé's", "biˈɑːnseɪz"),
        ("rosé", "ɹoʊzˈeɪ"),
        ("ROSÉ", "ɹoʊzˈeɪ"),
        ("rose", "ɹˈoʊz"),
        ("lamé", "læmˈeɪ"),
        ("sautéed", "sɔːtˈeɪd"),
        ("née", "nˈeɪ"),
    ],
)
def test_a_final_accented_e_is_sounded(written, sounds):
    assert pronounce(written) == sounds


@pytest.mark.parametrize("word", ["café", "cliché", "entrée", "André", "Chloé", "décor", "Pokémon"])
def test_a_word_that_is_known_without_its_accent_is_said_the_same(word):
    assert pronounce(word) == pronounce(word.replace("é", "e"))


def test_a_lexicon_wins():
    assert pronounce("rosé", {"rosé": "rose"}) == pronounce("rosé", {"rosé": "/ɹoʊz/"}) == "ɹˈoʊz"
