"""A corpus as tokens with the length of each phoneme, for guided attention and for a duration predictor."""

from collections.abc import Sequence
from typing import Any

from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached, Caches
from varstok_recipes.training.placement import find_placement
from varstok_recipes.tts.common.feature_copies import feature_copies
from varstok_recipes.tts.common.task import TtsTask
from varstok_recipes.tts.common.waveform_copies import waveform_copies


def tokenize_aligned(task: TtsTask[Any], caches: Caches, utterances: Sequence[Utterance], units: Cached) -> Cached:
    """Each clip once for every copy of the corpus, which gives its session another voice and tempo.

    `split_copies` parts a record. A copy holds `ids`, and `units` and their `lengths` in the codec's frames, with the
    pauses heard and their punctuation. Some copies also hold `prompt`, the IDs of three seconds from the frame
    `prompt_start`, and its `pace`. Held-out clips have one copy.
    """
    codec, settings, punctuation = task.codec, task.settings, task.model.config.reads_punctuation
    copies = range(settings.seed * settings.augmented_copies, (settings.seed + 1) * settings.augmented_copies)
    if isinstance(codec, SourceFilterCodec):
        return feature_copies(caches, utterances, units, codec, copies, punctuation)
    return waveform_copies(caches, utterances, units, codec, copies, punctuation, find_placement(settings).own_devices)
