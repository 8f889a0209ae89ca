"""The stages after the tokenizer: tokenize the corpus, then train the Transformer."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from varstok.errors import VarstokError
from varstok_eval.tasks.speakers import read_speakers, training_hashes
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_recipes.training.fit import fit
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.tts.built_in_voices import choose_voices
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.copies import aligned_tokens
from varstok_recipes.tts.duration import DurationExamples, duration_losses
from varstok_recipes.tts.guided import guided_examples, guided_losses
from varstok_recipes.tts.samples import sample_text
from varstok_recipes.tts.training import Examples, Losses, TtsTraining
from varstok_recipes.tts.valle import valle_examples, valle_losses, whole_tokens
from varstok_tts.models.duration import DurationModel
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.guided import GuidedValle
from varstok_tts.models.valle import Valle

KINDS: dict[type, tuple[Callable[..., Examples], Losses]] = {
    Valle: (valle_examples, valle_losses),
    GuidedValle: (guided_examples, guided_losses),
    DurationModel: (DurationExamples, duration_losses),
}
"""What makes each kind of model's batches, and what it minimizes."""


def tokenize_corpus(
    parts: TtsParts, utterances: Sequence[Utterance], settings: TtsTrainingConfig, caches: Caches
) -> Cached:
    """The records that the model's kind of examples are made from, with every transcribed clip that was skipped."""
    units = corpus_units(caches, utterances, parts.front_end)
    config = parts.model.config
    tokenize = aligned_tokens if config.duration_predictor or config.aids.need_alignment else whole_tokens
    tokens = tokenize(parts, utterances, units, settings, caches)
    if not tokens.records:
        first = "".join(f" ({item}: {reason})" for item, reason in [*tokens.skipped, *units.skipped][:1])
        raise VarstokError(f"the corpus has no transcribed speech to train on{first}; give each clip its text")
    return replace(tokens, skipped=units.skipped + tokens.skipped)


def train_tts(
    parts: TtsParts,
    utterances: Sequence[Utterance],
    tokens: Cached,
    settings: TtsTrainingConfig,
    caches: Caches,
    folder: Path,
    model_folder: Path,
    known_speakers: set[str],
    forecast: Forecast | None,
) -> None:
    """Train the model and export it. `known_speakers` holds the hashes of those that it was trained on before."""
    training, held_out = ([each for each in part if each.id in tokens.records] for part in split_held_out(utterances))
    training, held_out = training or held_out, held_out or training
    parts.voices = choose_voices(caches, training, parts.codec)
    parts.default_voice = next(iter(list(parts.voices)[2 * len(parts.voices) // 3 :]), None)
    examples, losses = KINDS[type(parts.model)]
    trained_on = examples(parts, training, tokens, settings)
    try:
        measured_on = examples(parts, held_out, tokens, settings.replace(short_first_steps=0, swapped_share=0))
    except VarstokError:  # the few held-out clips of a small corpus may all be unusable
        measured_on = trained_on
    speakers = known_speakers | (read_speakers(model_folder) or set()) | speaker_hashes(training)
    module = TtsTraining(parts, losses, trained_on, measured_on, sample_text(held_out), settings, speakers)
    fit(module, folder, model_folder, forecast)


def speaker_hashes(utterances: Iterable[Utterance]) -> set[str]:
    return {digest for each in utterances for digest in training_hashes(each.speaker, each.audio)}
