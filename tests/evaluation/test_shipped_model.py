"""What Whisper hears the shipped model say."""

import re

import jiwer
import pytest

from varstok_tts.voices.transcription import Transcriber


@pytest.fixture(scope="module")
def heard(tts, whisper_base):
    transcribe = Transcriber(whisper_base)
    return lambda text, voice: words(transcribe(tts.speak(text, voice, seed=0), tts.sample_rate))


def words(text):
    return " ".join(re.findall(r"[a-z']+", text.lower()))


def test_sentences_are_understood_and_a_prompt_cut_mid_word_leaks_nothing(heard, speech):
    text = "The children played in the garden until dark. Then their mother called them into the house."
    said = heard(text, (speech.waveform[: round(1.8 * speech.rate)], speech.rate))
    assert jiwer.wer(words(text), said) <= 0.2
    assert not set(said.split()) & {"he", "was", "not", "ill", "disposed"}


@pytest.mark.parametrize("text", ["Hi.", "No!", "Yes.", "Hello."])
def test_one_word_is_that_word(heard, text):
    assert heard(text, None) == words(text)
