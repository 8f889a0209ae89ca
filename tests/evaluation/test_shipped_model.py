"""What Whisper hears the shipped models say."""

import re
from itertools import cycle

import jiwer
import pytest
import torch
from torch.nn.functional import pad

from varstok_tts import Synthesizer
from varstok_tts.voices.transcription import Transcriber

SENTENCES = [
    "The kettle began to whistle just as the phone rang.",
    "Please leave the blue folder on my desk.",
    "A cold wind blew across the empty field.",
    "Did you remember to lock the back door?",
    "Her brother repairs old clocks for a living.",
    "We missed the last train, so we walked home.",
    "Fresh bread tastes best with a little butter.",
    "The judge asked the witness to speak more slowly.",
    "Nobody knew where the narrow path would lead.",
    "Thick smoke rose from the village below.",
]


@pytest.fixture(scope="module")
def transcribe(whisper_base):
    return Transcriber(whisper_base)


@pytest.fixture(scope="module")
def heard(tts, transcribe):
    return lambda text, voice: words(transcribe(tts.speak(text, voice, seed=0), tts.sample_rate))


def words(text):
    return " ".join(re.findall(r"[a-z']+", text.lower()))


@pytest.mark.parametrize(("model", "most_errors"), [("small", 0.1), ("valle", 0.2)])
def test_ten_sentences_in_the_built_in_voices_are_understood(model, most_errors, transcribe):
    tts = Synthesizer.load(model)
    spoken = [tts.speak(text, voice, seed=0) for text, voice in zip(SENTENCES, cycle(tts.voice_names))]
    # Whisper takes as long for one sentence as for thirty seconds.
    halves = [torch.cat([pad(each, (0, tts.sample_rate // 2)) for each in half]) for half in (spoken[:5], spoken[5:])]
    said = " ".join(transcribe(half, tts.sample_rate) for half in halves)
    assert jiwer.wer(words(" ".join(SENTENCES)), words(said)) <= most_errors


def test_sentences_are_understood_and_a_prompt_cut_mid_word_leaks_nothing(heard, speech):
    text = "The children played in the garden until dark. Then their mother called them into the house."
    said = heard(text, (speech.waveform[: round(1.8 * speech.rate)], speech.rate))
    assert jiwer.wer(words(text), said) <= 0.2
    assert not set(said.split()) & {"he", "was", "not", "ill", "disposed"}


@pytest.mark.parametrize("text", ["Hi.", "No!", "Yes.", "Hello."])
def test_one_word_is_that_word(heard, text):
    assert heard(text, None) == words(text)
