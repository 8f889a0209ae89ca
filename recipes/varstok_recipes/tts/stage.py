"""The stages after the tokenizer: tokenize the corpus, lay it out in rows, and train the Transformer on them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, having
from varstok_recipes.preparation.index import FOLDER, content_fingerprint
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.tables import (
    Arrays,
    Content,
    Table,
    array_batches,
    find_table,
    fingerprint,
    stored_table,
)
from varstok_recipes.preparation.transcripts import corpus_units, reading_method
from varstok_recipes.run_data import RunData
from varstok_recipes.training.fit import fit, training_device
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.tts.built_in_voices import choose_voices
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.copies import aligned_tokens
from varstok_recipes.tts.duration import DurationExamples, duration_losses, duration_rows
from varstok_recipes.tts.guided import guided_examples, guided_losses, guided_rows
from varstok_recipes.tts.samples import sample_text
from varstok_recipes.tts.tokens import tokenizing_method
from varstok_recipes.tts.training import Examples, Losses, TtsTraining
from varstok_recipes.tts.valle import valle_examples, valle_losses, valle_rows, whole_tokens
from varstok_tts.models.duration import DurationModel
from varstok_tts.models.folder import BuiltInVoice, TtsParts
from varstok_tts.models.guided import GuidedValle
from varstok_tts.models.valle import Valle

MOST_CLIPS_FOR_VOICES = 50_000


class Kind(NamedTuple):
    rows: Callable[[TtsParts, Sequence[Utterance], Cached, TtsTrainingConfig], Iterator[Arrays]]
    """What is stored of the clips' tokens."""
    examples: Callable[[Any, Table, TtsTrainingConfig], Examples]
    """What makes the model's batches from that."""
    losses: Losses


KINDS = {
    Valle: Kind(valle_rows, valle_examples, valle_losses),
    GuidedValle: Kind(guided_rows, guided_examples, guided_losses),
    DurationModel: Kind(duration_rows, DurationExamples, duration_losses),
}


def train(
    parts: TtsParts,
    data: RunData,
    settings: TtsTrainingConfig,
    folder: Path,
    model_folder: Path,
    forecast: Forecast | None,
) -> None:
    """Train the model and export it."""
    kind, (training, held_out) = KINDS[type(parts.model)], _stored_rows(parts, data, settings)
    facts = held_out.facts
    data.report(facts["skipped"])
    parts.voices = {name: BuiltInVoice.parse(voice) for name, voice in facts["voices"].items()}
    parts.default_voice = next(iter(list(parts.voices)[2 * len(parts.voices) // 3 :]), None)
    trained_on = kind.examples(parts.model, training, settings)
    try:
        measured_on = kind.examples(parts.model, held_out, settings.replace(short_first_steps=0, swapped_share=0))
    except VarstokError:  # the few held-out clips of a small corpus may all be unusable
        measured_on = trained_on
    module = TtsTraining(parts, kind.losses, trained_on, measured_on, facts["text"], settings, model_folder)
    fit(module, folder, model_folder, forecast)


def tokenize_corpus(parts: TtsParts, data: RunData, settings: TtsTrainingConfig) -> Cached:
    """The records that the model's kind of rows are made from, with every transcribed clip that was skipped."""
    units = corpus_units(data.caches, data.utterances, parts.front_end)
    parts.codec.to(training_device(settings))
    tokens = (aligned_tokens if _aligns(parts) else whole_tokens)(parts, data.utterances, units, settings, data.caches)
    parts.codec.cpu()
    data.report(units.skipped + tokens.skipped)
    if not tokens.records:
        first = "".join(f" ({item}: {reason})" for item, reason in [*tokens.skipped, *units.skipped][:1])
        raise VarstokError(f"the corpus has no transcribed speech to train on{first}; give each clip its text")
    return replace(tokens, skipped=units.skipped + tokens.skipped)


def _stored_rows(parts: TtsParts, data: RunData, settings: TtsTrainingConfig) -> tuple[Table, Table]:
    """The training and the held-out rows. Once they are stored, a start reads neither the corpus nor its caches."""
    folder, key = data.caches.folder / FOLDER, _rows_key(parts, data.utterances, settings)
    found = [find_table(folder, name, key) for name in ("training", "held_out")]
    if found[0] is not None and found[1] is not None:
        return found[0], found[1]
    tokens = tokenize_corpus(parts, data, settings)
    training, held_out = (having(each, tokens) for each in split_held_out(data.utterances))
    training, held_out = training or held_out, held_out or training

    def rows(utterances: Sequence[Utterance]) -> Iterator[Arrays]:
        return KINDS[type(parts.model)].rows(parts, utterances, tokens, settings)

    def held_out_with_facts() -> Content:
        voices = choose_voices(data.caches, training[:: len(training) // MOST_CLIPS_FOR_VOICES + 1], parts.codec)
        dumped = {name: voice.model_dump() for name, voice in voices.items()}
        facts = {"voices": dumped, "text": sample_text(held_out), "skipped": tokens.skipped}
        return array_batches(rows(held_out)), facts

    return (
        stored_table(folder, "training", key, lambda: (array_batches(rows(training)), {})),
        stored_table(folder, "held_out", key, held_out_with_facts),
    )


def _rows_key(parts: TtsParts, utterances: Sequence[Utterance], settings: TtsTrainingConfig) -> str:
    """The number of augmented copies follows the budget."""
    names = {"seed", "row_tokens", "prompted_share"}
    names |= {"augmented_copies", "minutes", "steps", "batch_tokens"} if _aligns(parts) else set()
    return fingerprint(
        tokenizing_method(f"rows 1, {version('varstok')}", parts.codec),
        reading_method(parts.front_end),
        parts.model.config.model_dump(),
        settings.model_dump(include=names),
        content_fingerprint(utterances),
    )


def _aligns(parts: TtsParts) -> bool:
    return bool(parts.model.config.duration_predictor or parts.model.config.aids.need_alignment)
