from dataclasses import replace

import pytest

from varstok_recipes.corpora import Utterance
from varstok_recipes.tts.built_in_voices import STOCK_SENTENCE, stock_voices
from varstok_recipes.tts.samples import sample_text, spoken_sample
from varstok_tts import Synthesizer
from varstok_tts.models.folder import load_tts
from varstok_tts.voices.transcription import Transcriber


@pytest.fixture(scope="module")
def parts():
    shipped = load_tts(None)
    return replace(shipped, voices={"mezzo": shipped.voices["mezzo"]})


def test_the_wer_is_logged_once_a_model_may_speak_and_whisper_is_at_hand(parts, tmp_path):
    text = sample_text([Utterance("", tmp_path, "", each) for each in ("HE WAS A YOUNG MAN", "Nobody knew the way.")])
    assert spoken_sample(parts, text, 100, "tiny").scores["wer"] < 25
    for step, whisper in [(99, "tiny"), (100, str(tmp_path / "absent.pt"))]:
        sample = spoken_sample(parts, "He was.", step, whisper)
        assert sample.audio and not sample.scores


def test_a_saved_voice_keeps_its_speaker_and_says_the_stock_sentence(parts):
    voices = stock_voices(parts)
    assert (voices["mezzo"].vector, voices["mezzo"].text) == (parts.voices["mezzo"].vector, STOCK_SENTENCE)
    voice = Synthesizer(replace(parts, voices=voices)).voice("mezzo")
    assert "this is how i sound" in Transcriber("tiny")(voice.waveform, voice.sample_rate).lower()
