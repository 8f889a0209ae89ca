import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok_tts import Synthesizer, normalize
from varstok_tts.text.front_end import PhonemeFrontEnd, SubwordFrontEnd, Subwords, encode_whole, is_pause
from varstok_tts.text.lexicon import Lexicon

PHONEMES = PhonemeFrontEnd()


def sounds_by_word(text, lexicon=None, front_end=PHONEMES):
    sounds = [front_end.symbols[index] for index in front_end.encode(text, lexicon)[:, 2]]
    return ["".join(sounds[row] for row in rows) for rows in front_end.word_rows(text, lexicon)]


def test_words_that_espeak_joins_or_splits_have_their_own_rows():
    assert sounds_by_word("out of the box, in the end.") == ["aʊɾ", "əv", "ðə", "bɑːks", "ɪn", "ðɪ", "ɛnd"]
    assert sounds_by_word("top of the xqz list")[1:] == ["ʌv", "ðɪ", "ɛkskjuːziː", "lɪst"]


def test_a_lexicons_words_have_their_own_rows():
    lexicon = Lexicon({"São Paulo": "/saʊ paʊloʊ/", "et al": "/ɛtæl/"})
    assert sounds_by_word(normalize("in São Paulo, et al", lexicon), lexicon) == ["ɪn", "saʊ", "paʊloʊ", "ɛt", "æl"]


@given(st.lists(st.sampled_from(normalize("of the for a to be, I am there was no one. well-known FBI it is").split())))
def test_every_sound_belongs_to_one_word_and_every_word_has_some(words):
    rows = PHONEMES.word_rows(" ".join(words))
    assert len(rows) == len(words) and all(rows)
    spoken = (~is_pause(PHONEMES.encode(" ".join(words)))).nonzero()[:, 0]
    assert [row for word in rows for row in word] == spoken.tolist()


def test_subwords_have_rows_too():
    front_end = SubwordFrontEnd(Subwords.train(["привет мир", "добрый день, мир"] * 5, 24).model)
    assert sounds_by_word("добрый мир, привет", front_end=front_end) == ["▁добрый", "▁мир,", "▁привет"]


@pytest.mark.parametrize(
    ("ending", "symbol"),
    [*zip("?!.,;:—", "?!.,,,,", strict=True), ("?!", "?"), ("!?", "?"), ('?"', "?"), ("!)", "!"), (" --", ",")],
)
def test_a_mark_reaches_the_rows_within_a_text_and_at_its_end(ending, symbol):
    units = encode_whole(PHONEMES, f"You left{ending} We stay{ending}")
    assert [PHONEMES.symbols[index] for index in units[is_pause(units), 2]] == [symbol, symbol]
    assert is_pause(units[-1])


def test_a_pause_that_is_asked_for_is_played_whole_at_any_speed():
    tts = Synthesizer.load()
    chunks = tts.stream('[pause:250ms] Go. [pause:1.5s] Stop. <break time="800ms"/>', seed=0, speed=2)
    silences = [len(chunk) / tts.sample_rate for chunk in chunks if len(chunk) and not torch.any(chunk)]
    assert silences == [0.25, 1.5, 0.8]
