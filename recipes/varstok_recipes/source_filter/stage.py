"""The tokenizer of the small recipe: its enhancer, its recognizer, its tokens, and then its GAN post-filter."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.errors import VarstokError
from varstok.model_folder import CONFIG_FILE, load_codec
from varstok_recipes.alignment.forced_alignment import PHONE_STATES
from varstok_recipes.alignment.gaussians import corpus_alignments
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, having
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_recipes.source_filter.autoencoder import (
    Clips,
    DecoderTraining,
    FeatureTraining,
    measure_phone_classes,
    measure_treble,
)
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.enhancer import EnhancerTraining
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.source_filter.gan_postfilter import GanPostfilterTraining
from varstok_recipes.source_filter.parts import ENHANCER, GAN_POSTFILTER, PARTS, RECOGNIZER
from varstok_recipes.source_filter.recognizer import RecognizerTraining
from varstok_recipes.training.config import DECODER, TOKENS
from varstok_recipes.training.decoder_part import with_fixed_tokens
from varstok_recipes.training.fit import fit
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.health import whole_clips
from varstok_tts.text.front_end import PhonemeFrontEnd


def prepare(
    settings: FeatureTrainingConfig, caches: Caches, utterances: Sequence[Utterance], language: str
) -> list[tuple[str, str]]:
    """Compute what training reads, and return what was skipped."""
    return [item for cached in _cached(caches, utterances, language) for item in cached.skipped]


def train(
    codec: Codec,
    utterances: Sequence[Utterance],
    settings: FeatureTrainingConfig,
    caches: Caches,
    folder: Path,
    language: str,
    part: str | None,
    init: Path | None,
    forecast: Forecast | None,
) -> None:
    """Train all of `codec`, or the `part` named, and write `folder`/model."""
    if part == DECODER:
        codec = with_fixed_tokens(codec, folder, init)
    if not isinstance(codec, SourceFilterCodec) or codec.recognizer.head.out_features != PHONE_STATES:
        raise VarstokError(f"training on features needs a source_filter network with {PHONE_STATES} phone states")
    parts = PARTS if codec.full_band else (TOKENS,)
    if part not in (None, DECODER, *parts):
        raise VarstokError(f"this tokenizer has no {part}; set tokenizer.network.full_band, in another --out")
    budgets, model = _budgets(settings, (part,) if part else parts), folder / "model"
    features, _, alignments = cached = _cached(caches, utterances, language)
    utterances = having(utterances, features)
    if not utterances:
        raise VarstokError("none of the corpus's audio can be used ({}: {})".format(*features.skipped[0]))
    training, held_out = split_held_out(utterances)
    if codec.full_band and not codec.full_band.treble.measured:
        measure_treble(codec.full_band.treble, training, features)
    if not codec.phone_classes.members.any():
        measure_phone_classes(codec, [each.id for each in training], features, alignments)
    if ENHANCER in budgets:
        enhancer = EnhancerTraining(codec, utterances, features, caches, budgets[ENHANCER])
        fit(enhancer, folder / ENHANCER, model, forecast)
    if RECOGNIZER in budgets and alignments.records:
        fit(RecognizerTraining(codec, utterances, cached, budgets[RECOGNIZER]), folder / RECOGNIZER, model, forecast)
    for name, kind, place in ((TOKENS, FeatureTraining, folder), (DECODER, DecoderTraining, folder / DECODER)):
        if name in budgets:
            if (folder / RECOGNIZER).exists():
                codec.recognizer.load_state_dict(_so_far(codec, model).recognizer.state_dict())
            clips = [Clips(each, features, alignments, codec, settings) for each in (training, held_out)]
            whole = whole_clips(held_out, codec.sample_rate)
            fit(kind(codec, clips[0], clips[1], whole, budgets[name]), place, model, forecast)
    if GAN_POSTFILTER in budgets:
        postfilter = GanPostfilterTraining(_so_far(codec, model), utterances, caches, budgets[GAN_POSTFILTER])
        fit(postfilter, folder / GAN_POSTFILTER, model, forecast)


def _cached(caches: Caches, utterances: Sequence[Utterance], language: str) -> tuple[Cached, Cached, Cached]:
    """The features, phoneme units and first alignments. Another language's sounds count as their nearest English."""
    features = corpus_features(caches, utterances)
    units = corpus_units(caches, utterances, PhonemeFrontEnd(language=language))
    return features, units, corpus_alignments(caches, utterances, features, units)


def _budgets(settings: FeatureTrainingConfig, parts: Sequence[str]) -> dict[str, FeatureTrainingConfig]:
    shares = {part: 1.0 if part in (TOKENS, DECODER) else getattr(settings, part).time for part in parts}
    return {part: settings.replace(minutes=minutes) for part, minutes in settings.minutes_by_part(shares).items()}


def _so_far(codec: SourceFilterCodec, model: Path) -> SourceFilterCodec:
    """The codec with the weights that earlier stages have written, perhaps in other runs of the command."""
    trained = load_codec(model) if (model / CONFIG_FILE).exists() else codec
    assert isinstance(trained, SourceFilterCodec)
    return trained
