"""The tokenizer's stage of the small recipe."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.errors import VarstokError
from varstok_recipes.alignment.gaussians import corpus_alignments
from varstok_recipes.alignment.viterbi import PHONE_STATES
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.data.transcripts import corpus_units
from varstok_recipes.source_filter.clips import Clips
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.feature_training import FeatureTraining
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.source_filter.sound_groups import measure_sound_groups
from varstok_recipes.training.fit import fit
from varstok_tts.text.front_end import PhonemeFrontEnd


def prepare_features(data: Path, utterances: Sequence[Utterance]) -> tuple[Cached, Cached, Cached]:
    """The features, phoneme units and first alignments of a corpus, from `data` where they are cached."""
    features = corpus_features(data, utterances)
    units = corpus_units(data, utterances, PhonemeFrontEnd())
    return features, units, corpus_alignments(data, utterances, features, units)


def train_on_features(
    codec: Codec,
    utterances: Sequence[Utterance],
    settings: FeatureTrainingConfig,
    data: Path,
    folder: Path,
    model_folder: Path,
) -> None:
    if not isinstance(codec, SourceFilterCodec) or codec.recognizer.head.out_features != PHONE_STATES:
        raise VarstokError(f"training on features needs a source_filter network with {PHONE_STATES} phone states")
    features, _, alignments = prepare_features(data, utterances)
    parts = split_held_out([each for each in utterances if each.id in features.records])
    if not codec.sound_groups.members.any():
        measure_sound_groups(codec.sound_groups, [each.id for each in parts[0]], features, alignments)
    training, held_out = (Clips(part, features, alignments, settings) for part in parts)
    fit(FeatureTraining(codec, training, held_out, settings), folder, model_folder)
