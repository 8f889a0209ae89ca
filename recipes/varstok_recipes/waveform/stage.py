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
from varstok_recipes.training.config import DECODER, TOKENS
from varstok_recipes.training.decoder_part import with_fixed_tokens
from varstok_recipes.training.fit import fit
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.log import say
from varstok_recipes.waveform.chunks import Chunks
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.discriminators import load_released
from varstok_recipes.waveform.filterbank import start_as_filterbank
from varstok_recipes.waveform.training import DecoderTraining, WaveformTraining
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
    """Train both parts of `codec`, which came from `init`, or the `part` named, and write `folder`/model."""
    if not isinstance(codec, WaveformCodec):
        raise VarstokError("GAN training needs the paper's networks; set tokenizer.network.kind to waveform")
    if part not in (None, TOKENS, DECODER):
        raise VarstokError(f"this tokenizer has no part {part}; choose from {TOKENS}, {DECODER}")
    model, cached = folder / "model", _cached(settings, caches, utterances, language)

    def train_part(kind: type[WaveformTraining], codec: Codec, settings: WaveformTrainingConfig, place: Path) -> None:
        assert isinstance(codec, WaveformCodec)
        chunks, held_out = (
            Chunks(each, settings, codec.sample_rate, codec.hop, *cached) for each in split_held_out(utterances)
        )
        module = kind(codec, chunks, held_out, settings)
        if init and (count := load_released(module.discriminators, init)):
            say(f"tokenizer: {count} discriminators start from those of {init}")
        fit(module, place, model, forecast)

    parts = part_settings(settings, part)
    if TOKENS in parts:
        if settings.filterbank:
            start_as_filterbank(codec, is_new=not init)
        train_part(WaveformTraining, codec, parts[TOKENS], folder)
    if DECODER in parts:
        train_part(DecoderTraining, with_fixed_tokens(codec, folder, init), parts[DECODER], folder / DECODER)


def part_settings(settings: WaveformTrainingConfig, part: str | None = None) -> dict[str, WaveformTrainingConfig]:
    """A part that is named gets all the minutes."""
    shares = {part: 1.0} if part else {TOKENS: 1.0, DECODER: settings.decoder.time}
    own = {TOKENS: settings, DECODER: _for_decoder(settings)}
    return {
        name: own[name].replace(minutes=each) for name, each in settings.minutes_by_part(shares).items() if shares[name]
    }


def _for_decoder(settings: WaveformTrainingConfig) -> WaveformTrainingConfig:
    """Its own sizes, the discriminators from the start, and nothing that only shapes the tokens."""
    losses = settings.losses.replace(phone_weight=0, pitch_weight=0, commitment_weight=0)
    own = settings.decoder.model_dump(exclude={"time"})
    return settings.replace(**own, losses=losses, reconstruction_share=0, token_rate=None)


def _cached(
    settings: WaveformTrainingConfig, caches: Caches, utterances: Sequence[Utterance], language: str
) -> tuple[Cached, Cached]:
    """The decoded speech and its phones, where the settings ask for them."""
    decoded = decoded_speech(caches, utterances, WaveformCodec.sample_rate) if settings.cache_audio else Cached()
    if not settings.losses.phone_weight:
        return decoded, Cached()
    return decoded, corpus_phones(caches, utterances, PhonemeFrontEnd(language=language))
