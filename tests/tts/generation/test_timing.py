import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok_tts import Synthesizer, normalize
from varstok_tts.generation.timing import match_words

WORDS = "a the $5 million 3 May IV — St. 1999 % no, US km & Henry 10:30 p.m."


def matched(written):
    spoken = normalize(written).split()
    return [(text, " ".join(spoken[said.start : said.stop])) for text, said in match_words(written, spoken)]


@pytest.mark.parametrize(
    "pairs",
    [
        [("Pay", "pay"), ("$5", "five dollars"), ("or", "or"), ("$6.", "six dollars.")],
        [("A", "a"), ("$5", "five"), ("million", "million dollar"), ("loss.", "loss.")],
        [("Dr.", "doctor"), ("Lee", "lee"), ("of", "of"), ("Elm", "elm"), ("St.", "street.")],
        [("The", "the"), ("FBI", "F B I"), ("ran", "ran"), ("21", "twenty one"), ("km.", "kilometers.")],
        [("— Well —", "well,"), ("no 你好", "no"), ("no.", "no.")],
    ],
)
def test_written_words_get_the_words_that_say_them(pairs):
    found = matched(" ".join(written for written, _ in pairs))
    assert [(written, said.replace("-", " ")) for written, said in found] == pairs


@given(st.lists(st.sampled_from(WORDS.split()), max_size=9))
def test_every_word_of_either_kind_is_used_once_and_in_order(words):
    written = " ".join([*words, "so"])
    texts, said = zip(*matched(written), strict=True)
    assert (" ".join(texts), " ".join(said)) == (written, normalize(written)) and all(texts) and all(said)


@pytest.mark.parametrize("speed", [0.7, 1.6])
def test_words_are_timed_where_the_sound_is(tts, speed):
    text = "[pause:1s] It’s **$5**, Zoë. [pause:2s] “Oh no…”"
    waveform, timings = tts.speak_timed(text, seed=0, speed=speed)
    assert torch.equal(waveform, tts.speak(text, seed=0, speed=speed))
    assert [each.text for each in timings] == ["It’s", "$5,", "Zoë.", "“Oh", "no…”"]
    times = [time for each in timings for time in (each.start, each.end)]
    assert times == sorted(times) and times[0] > 1 and timings[3].start - timings[2].end > 2
    power = waveform**2
    within = [power[round(each.start * tts.sample_rate) : round(each.end * tts.sample_rate)] for each in timings]
    assert sum(map(torch.sum, within)) > 0.97 * power.sum() and min(map(torch.mean, within)) > 0.1 * power.mean()


def test_a_stream_has_each_word_no_later_than_its_sound(tts):
    text = "One, two. Three."
    final, speech, seconds = tts.speak_timed(text, seed=1)[1], tts.stream(text, seed=1), 0
    assert speech.timings == []
    for chunk in speech:
        seconds += len(chunk) / tts.sample_rate
        assert speech.timings == final[: len(speech.timings)]
        assert len(speech.timings) >= sum(each.start < seconds for each in final)
    assert len(speech.timings) == 3


def test_a_word_longer_than_a_piece_has_one_timing(tts, monkeypatch):
    monkeypatch.setattr(tts._model, "config", tts._model.config.replace(max_characters=20))
    word = "7,777"
    waveform, timings = tts.speak_timed(word, seed=0, speed=4)
    assert len(normalize(word)) > 40
    assert [each.text for each in timings] == [word] and timings[0].end > len(waveform) / tts.sample_rate - 0.1


def test_a_model_with_no_duration_predictor_times_sentences(paper_parts, clips):
    paper_parts.model.config = paper_parts.model.config.replace(max_characters=20)
    tts = Synthesizer(paper_parts)
    waveform, timings = tts.speak_timed("Hi. It is $5, or it is $6.", tts.voice(clips[1], "He was."), seed=0)
    assert [each.text for each in timings] == ["Hi.", "It is $5, or it is $6."]
    assert (timings[0].start, timings[1].start - timings[0].end) == (0, pytest.approx(0.35, abs=0.002))
    assert timings[1].end == pytest.approx(len(waveform) / tts.sample_rate, abs=0.001)
