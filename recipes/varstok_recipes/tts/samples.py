"""How well a TTS model in training says held-out text."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from textwrap import shorten

from varstok.errors import VarstokError
from varstok_eval.scorers.base import CannotScore, Clip
from varstok_eval.scorers.words import WordErrors
from varstok_recipes.corpora import Utterance
from varstok_recipes.training.log import say
from varstok_recipes.training.module import Samples
from varstok_tts.models.folder import TtsParts
from varstok_tts.synthesizer import Synthesizer

EARLY_STEPS = 100
"""Before these, a model says no words worth scoring."""
EARLY_CHARACTERS, CHARACTERS = 60, 320
"""The longer text is about as much as Whisper hears at once."""


def sample_text(held_out: Sequence[Utterance]) -> str:
    """The first few transcripts, as sentences."""
    texts = (each.text.strip() for each in held_out[:20] if each.text)
    return _cut(" ".join(text + "." * text[-1].isalnum() for text in texts), CHARACTERS)


def spoken_sample(parts: TtsParts, text: str, step: int, whisper: str | None) -> Samples:
    """The text in the default voice, with its word error rate where Whisper is at hand."""
    if not parts.voices:
        return Samples()
    scorer = _scorer(whisper, parts.model.config.language) if whisper and step >= EARLY_STEPS else None
    text = text if scorer else _cut(text, EARLY_CHARACTERS)
    tts = Synthesizer(replace(parts, model=parts.model.with_one_attempt()))  # an untrained model would use them all
    with warnings.catch_warnings(action="ignore"):  # any fault of a transcript was told when the corpus was read
        speech, scores = Clip(tts.speak(text, seed=0), tts.sample_rate), {}
    if scorer:
        with suppress(CannotScore):
            scores["wer"] = scorer.score(speech, speech, text)["wer"]
    return Samples({"speech": (speech.waveform, speech.rate)}, scores)


def _cut(text: str, characters: int) -> str:
    return shorten(text, characters, placeholder="") or text[:characters]


@cache
def _scorer(whisper: str, language: str) -> WordErrors | None:
    """It runs on the CPU, since training has been given all of a GPU's memory."""
    try:
        return WordErrors(whisper, "cpu", language)
    except VarstokError as error:
        say(f"tts: no WER is logged: {error}")
        return None
