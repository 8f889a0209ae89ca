"""A model's built-in voices: the cleanest speaker in each range of the corpus's pitch, saying a stock sentence."""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence

import torch

from varstok.codecs.base import Codec
from varstok.codecs.source_filter.networks.voice import averages, voicing
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level
from varstok.codecs.source_filter.signal.layout import ENVELOPE, PERIODICITY, PITCH, REFERENCE_PITCH, SAMPLE_RATE
from varstok.tokenizer import Tokenizer
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Caches, Record, cached_records
from varstok_recipes.preparation.speech import read_speech
from varstok_tts.models.folder import BuiltInVoice, TtsParts
from varstok_tts.synthesizer import Synthesizer
from varstok_tts.text.language import is_english
from varstok_tts.voices.preparation import prepare_voice

TYPICAL_HERTZ = {"bass": 92, "baritone": 112, "tenor": 136, "alto": 172, "mezzo": 202, "soprano": 236}
SPEAKERS = 90
CLIPS_OF_A_SPEAKER = 2
BEST_CHARACTERS = 70
ENOUGH_CONTRAST = 3.5
STOCK_SENTENCE = "Good morning, this is how I sound when I read aloud."
STOCK_NUMBERS = "1324, 576."
"""They make a phrase of some seconds in any language."""
STOCK_SUBWORDS = 16
LONGEST_SECONDS = 8


def choose_voices(caches: Caches, utterances: Sequence[Utterance], codec: Codec) -> dict[str, BuiltInVoice]:
    """Prompts from transcribed `utterances`, from low to high. They hold the corpus's words, so are never saved."""
    speakers = defaultdict(list)
    for utterance in utterances:
        speakers[utterance.speaker].append(utterance)
    candidates = [
        clip
        for clips in sorted(speakers.values(), key=len, reverse=True)[:SPEAKERS]
        for clip in sorted(clips, key=lambda each: abs(len(each.text or "") - BEST_CHARACTERS))[:CLIPS_OF_A_SPEAKER]
    ]
    untimed = Caches(caches.folder)  # this does not grow with the corpus
    traits = cached_records(untimed, "voices", "traits 1", candidates, _traits).records
    by_clarity = sorted((each for each in candidates if each.id in traits), key=lambda each: traits[each.id]["clarity"])
    clearest = {_range_of(float(traits[each.id]["pitch"])): each for each in by_clarity}
    tokenizer, voices = Tokenizer(codec), {}
    for name in filter(clearest.__contains__, TYPICAL_HERTZ):
        prompt = prepare_voice(clearest[name].audio, codec.sample_rate, keep_whole=True, warn=False).waveform
        tokens = tokenizer.encode(prompt, codec.sample_rate)
        voices[name] = BuiltInVoice(ids=tokens.ids.tolist(), vector=tokens.voice.tolist(), text=clearest[name].text)
    return voices


def stock_voices(parts: TtsParts) -> dict[str, BuiltInVoice]:
    """The voices to save. Each keeps its speaker embedding, but its tokens are of the model's own stock sentence."""
    if not parts.voices:
        return {}
    tts, text = Synthesizer(parts), _stock_text(parts)
    with warnings.catch_warnings(action="ignore"):  # they advise on a text and a prompt that the user did not give
        spoken = tts.speak_batch([text] * len(parts.voices), list(parts.voices), seed=0)
    encoded = (tts.tokenizer.encode(each[: LONGEST_SECONDS * tts.sample_rate], tts.sample_rate) for each in spoken)
    return {
        name: voice.replace(ids=tokens.ids.tolist(), text=text)
        for (name, voice), tokens in zip(parts.voices.items(), encoded, strict=True)
    }


def _stock_text(parts: TtsParts) -> str:
    """Subwords may be of any script and hold no digits, so their commonest pieces stand in for words."""
    config, symbols = parts.model.config, parts.front_end.symbols
    english = is_english(config.language)
    if config.front_end == "phonemes":
        return STOCK_SENTENCE if english else STOCK_NUMBERS
    if english and {*filter(str.isalpha, STOCK_SENTENCE.lower())} <= {*symbols}:
        return STOCK_SENTENCE
    pieces = (symbol.removeprefix("▁") for symbol in symbols[1:])
    return " ".join([piece for piece in pieces if piece[:1].isalpha()][:STOCK_SUBWORDS])


def _range_of(octaves: float) -> str:
    return min(TYPICAL_HERTZ, key=lambda name: abs(math.log2(TYPICAL_HERTZ[name] / REFERENCE_PITCH) - octaves))


def _traits(utterance: Utterance) -> Record:
    """Clarity is how far speech stands above the pauses, and how periodic its vowels are."""
    waveform = prepare_voice(
        (read_speech(utterance, SAMPLE_RATE), SAMPLE_RATE), SAMPLE_RATE, keep_whole=True, warn=False
    ).waveform
    features = analyse_at_speech_level(waveform)
    quiet, loud = features[:, ENVELOPE].mean(dim=1).quantile(torch.tensor([0.05, 0.9]))
    periodicity = (features[:, PERIODICITY][:, :4] * voicing(features)).mean() / (voicing(features).mean() + 1e-6)
    return {
        "pitch": averages(features)[0, PITCH],
        "clarity": (loud - quiet).clamp(max=ENOUGH_CONTRAST)[None] + 4 * periodicity,
    }
