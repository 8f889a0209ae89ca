"""What the Transformer starts from: its vocabulary, its weights, and the schedule that suits them."""

import math
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.copies import transcribed_seconds
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import TtsParts, build_model
from varstok_tts.text.front_end import (
    SYMBOLS_FILE,
    FrontEnd,
    PhonemeFrontEnd,
    SubwordFrontEnd,
    Subwords,
    load_front_end,
)
from varstok_tts.text.symbols import PHONEME_SYMBOLS

MOST_TRANSCRIPTS = 20_000
"""The phonemes are those of at most so many. Any other is too rare to learn, and is read as its nearest."""
NEW_SYMBOL_NOISE = 0.3
"""Beside the spread of the known symbols' weights. It sets apart the phonemes that start from the same one."""
NEW_LANGUAGE_HOURS, MOST_COPIES = 7, 8
"""A new language is learned in one pass over copies that fill these hours. More would be learned by heart."""
_BETWEEN_SYLLABLES = re.compile("(?<=[\u3040-\u9fff\uac00-\ud7af])(?=\\w)")
"""In Chinese, Japanese and Korean, even a subword of two or three characters would give away a name."""


def starting_parts(
    config: TtsConfig,
    codec: Codec,
    init: TtsParts | None,
    utterances: Sequence[Utterance],
    settings: TtsTrainingConfig,
    vocabulary: Path,
) -> TtsParts:
    """An untrained model, or one with the weights of `init`.

    Its symbols are learned once and kept in the folder `vocabulary`, so that a changed corpus never changes them.
    """
    if not (vocabulary / SYMBOLS_FILE).exists():
        _learn_front_end(config, init, utterances, settings.subwords).save(vocabulary)
    front_end = load_front_end(vocabulary, config.front_end, config.language)
    torch.manual_seed(settings.seed)
    model = build_model(config, codec, len(front_end.symbols))
    if init:
        if (model.codebook_size, model.max_span) != (init.model.codebook_size, init.model.max_span):
            raise VarstokError("the --init model predicts other IDs than this tokenizer gives; use its own tokenizer")
        weights, known = init.model.state_dict(), init.front_end.symbols
        if isinstance(front_end, PhonemeFrontEnd) and front_end.symbols != known:
            own, nearest = model.state_dict(), front_end.nearest_in(known)
            weights = {name: _grown(weight, own[name], nearest, len(known)) for name, weight in weights.items()}
        model.load_state_dict(weights, strict=False)  # they differ in the punctuation at most
    return TtsParts(model, codec, front_end)


def fine_tuning_settings(
    settings: TtsTrainingConfig, asked: Collection[str], new_language: bool, utterances: Sequence[Utterance]
) -> TtsTrainingConfig:
    """Fine-tuning has its own learning rate, and a new language more copies. What is `asked` for by name holds."""
    rate, copies, epochs = settings.fine_tuning_rate, settings.augmented_copies, settings.fine_tuning_epochs
    if "tts_training.learning_rate" in asked:
        rate = settings.learning_rate
    elif new_language and "tts_training.fine_tuning_rate" not in asked:
        rate = settings.new_language_rate
    if new_language and "tts_training.augmented_copies" not in asked:
        wanted = math.ceil(3600 * NEW_LANGUAGE_HOURS / max(1, transcribed_seconds(utterances)))
        copies = max(copies, min(wanted, MOST_COPIES))
    if new_language and epochs and "tts_training.fine_tuning_epochs" not in asked:
        epochs = 1
    return settings.replace(learning_rate=rate, augmented_copies=copies, fine_tuning_epochs=epochs, short_first_steps=0)


def _learn_front_end(config: TtsConfig, init: TtsParts | None, utterances: Sequence[Utterance], size: int) -> FrontEnd:
    texts = [each.text for each in utterances if each.text]
    if config.front_end == "subwords":
        parted = [_BETWEEN_SYLLABLES.sub(".", text) for text in texts]
        return init.front_end if init else SubwordFrontEnd(Subwords.train(parted, size).model, config.language)
    known = PhonemeFrontEnd(init.front_end.symbols if init else PHONEME_SYMBOLS, config.language)
    return known.extended(texts[:: len(texts) // MOST_TRANSCRIPTS + 1])


def _grown(weight: Tensor, wanted: Tensor, nearest: list[int], known: int) -> Tensor:
    """`weight` in the shape of `wanted`, with each new symbol's rows taken from its `nearest` known one.

    A weight that depends on the symbols ends in one or more runs of a row for each.
    """
    if weight.shape == wanted.shape:
        return weight
    runs = (len(wanted) - len(weight)) // (len(nearest) - known)
    others, tables = weight.split([len(weight) - runs * known, runs * known])
    grown = tables.unflatten(0, (runs, known))[:, nearest]
    grown[:, known:] += NEW_SYMBOL_NOISE * tables.std() * torch.randn_like(grown[:, known:])
    return torch.cat([others, grown.flatten(0, 1)])
