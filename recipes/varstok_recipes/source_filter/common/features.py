"""The analysed features of a corpus."""

from collections.abc import Sequence

import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.treble import Treble
from varstok.codecs.source_filter.signal.analysis import analyse_at_speech_level
from varstok.codecs.source_filter.signal.bandwidth import known_points
from varstok.codecs.source_filter.signal.layout import FEATURES, SAMPLE_RATE
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches, Record, cached_records, without_text
from varstok_recipes.data.speech import read_speech

METHOD = "source-filter features 2"


def corpus_features(caches: Caches, utterances: Sequence[Utterance]) -> Cached:
    """Each record holds `features`, with their treble, in float16, and how many of their points are `known`."""
    return cached_records(caches, "features", METHOD, without_text(utterances), _features)


def filled_features(treble: Treble | None, record: Record) -> Tensor:
    """A record's (time, FEATURES) features, with the likeliest sound where a narrowband clip has none."""
    features = record["features"].float()
    return (treble.fill(features, int(record["known"])) if treble else features)[:, :FEATURES]


def _features(utterance: Utterance) -> Record:
    waveform = read_speech(utterance, SAMPLE_RATE)
    features = analyse_at_speech_level(waveform)
    return {"features": features.half(), "known": torch.tensor(known_points(features))}
