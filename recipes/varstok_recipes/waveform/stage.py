"""The tokenizer of the paper's recipe: what it needs of the corpus, and its training."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.errors import VarstokError
from varstok_recipes.alignment.phones import corpus_phones
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.speech import decoded_speech
from varstok_recipes.training.fit import fit
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.log import say
from varstok_recipes.waveform.chunks import Chunks
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.discriminators import load_released
from varstok_recipes.waveform.training import WaveformTraining
from varstok_tts.text.front_end import PhonemeFrontEnd


def prepare(
    settings: WaveformTrainingConfig, caches: Caches, utterances: Sequence[Utterance], language: str
) -> list[tuple[str, str]]:
    """Compute what training reads, and return what was skipped."""
    return [item for cached in _cached(settings, caches, utterances, language) for item in cached.skipped]


def train(
    codec: Codec,
    utterances: Sequence[Utterance],
    settings: WaveformTrainingConfig,
    caches: Caches,
    folder: Path,
    language: str,
    part: str | None,
    init: Path | None,
    forecast: Forecast | None,
) -> None:
    """Train `codec`, which came from `init`, and write `folder`/model."""
    if not isinstance(codec, WaveformCodec):
        raise VarstokError("GAN training needs the paper's networks; set tokenizer.network.kind to waveform")
    if part:
        raise VarstokError("this tokenizer is trained whole; leave out --part")
    cached = _cached(settings, caches, utterances, language)
    chunks, held_out = (
        Chunks(each, settings, codec.sample_rate, codec.hop, *cached) for each in split_held_out(utterances)
    )
    module = WaveformTraining(codec, chunks, held_out, settings)
    if init and (count := load_released(module.discriminators, init)):
        say(f"tokenizer: {count} discriminators start from those of {init}")
    fit(module, folder, folder / "model", forecast)


def _cached(
    settings: WaveformTrainingConfig, caches: Caches, utterances: Sequence[Utterance], language: str
) -> tuple[Cached, Cached]:
    """The decoded speech and its phones, where the settings ask for them."""
    decoded = decoded_speech(caches, utterances, WaveformCodec.sample_rate) if settings.cache_audio else Cached()
    if not settings.losses.phone_weight:
        return decoded, Cached()
    return decoded, corpus_phones(caches, utterances, PhonemeFrontEnd(language=language))
