"""The stages after the tokenizer: tokenize the corpus, then train the Transformer."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import shorten

from varstok.codecs.base import Codec
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.cache import Cached
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.data.transcripts import corpus_units
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.training.fit import fit
from varstok_recipes.tts.aligned_tokens import aligned_tokens
from varstok_recipes.tts.built_in_voices import choose_voices
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.corpus_tokens import corpus_tokens
from varstok_recipes.tts.module import Examples, TtsTraining
from varstok_recipes.tts.pointer_examples import PointerExamples
from varstok_recipes.tts.prefix_examples import PrefixExamples
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import TtsParts, build_model
from varstok_tts.models.pointer import PointerModel
from varstok_tts.models.prefix import PrefixModel
from varstok_tts.text.front_end import FrontEnd, PhonemeFrontEnd, SubwordFrontEnd
from varstok_tts.text.subwords import Subwords

SAMPLE_CHARACTERS = 60


def untrained_parts(config: TtsConfig, codec: Codec, utterances: Sequence[Utterance], subwords: int) -> TtsParts:
    front_end: FrontEnd = PhonemeFrontEnd()
    if config.front_end == "subwords":
        front_end = SubwordFrontEnd(Subwords.train([each.text for each in utterances if each.text], subwords).model)
    return TtsParts(build_model(config, codec, len(front_end.symbols)), codec, front_end)


def tokenize_corpus(
    parts: TtsParts, utterances: Sequence[Utterance], settings: TtsTrainingConfig, data: Path
) -> Cached:
    """The records that the model's kind of examples are made from, with every transcribed clip that was skipped."""
    units = corpus_units(data, utterances, parts.front_end)
    if isinstance(parts.model, PrefixModel):
        tokens = corpus_tokens(data, [each for each in utterances if each.id in units.records], parts.codec)
        for utterance in (each for each in utterances if each.id in tokens.records):
            sequence = parts.model.sequence(
                units.records[utterance.id]["units"], tokens.records.pop(utterance.id)["ids"]
            )
            if len(sequence) <= settings.row_tokens:
                tokens.records[utterance.id] = {"sequence": sequence.int()}
            else:
                tokens.skipped.append((str(utterance.audio), f"it takes over {settings.row_tokens} positions"))
    elif isinstance(parts.codec, SourceFilterCodec):
        copies = range(settings.seed * settings.voice_copies, (settings.seed + 1) * settings.voice_copies)
        tokens = aligned_tokens(data, utterances, corpus_features(data, utterances), units, parts.codec, copies)
    else:
        raise VarstokError("the pointer needs a source_filter tokenizer; use the paper recipe with this one")
    if not tokens.records:
        first = "".join(f" ({item}: {reason})" for item, reason in [*tokens.skipped, *units.skipped][:1])
        raise VarstokError(f"the corpus has no transcribed speech to train on{first}; give each clip its text")
    return Cached(tokens.records, units.skipped + tokens.skipped)


def train_tts(
    parts: TtsParts,
    utterances: Sequence[Utterance],
    tokens: Cached,
    settings: TtsTrainingConfig,
    data: Path,
    folder: Path,
    model_folder: Path,
) -> None:
    def examples(part: list[Utterance]) -> Examples:
        if isinstance(parts.model, PointerModel):
            return PointerExamples(part, tokens, parts.model, settings)
        assert isinstance(parts.model, PrefixModel)
        return PrefixExamples([tokens.records[each.id]["sequence"] for each in part], parts.model, settings)

    training, held_out = ([each for each in part if each.id in tokens.records] for part in split_held_out(utterances))
    training, held_out = training or held_out, held_out or training
    parts.voices = choose_voices(data, training, parts.codec)
    parts.default_voice = next(iter(list(parts.voices)[2 * len(parts.voices) // 3 :]), None)
    text = held_out[0].text or ""
    sample_text = shorten(text, SAMPLE_CHARACTERS, placeholder="") or text[:SAMPLE_CHARACTERS]
    trained_on = examples(training)
    try:
        measured_on = examples(held_out)
    except VarstokError:  # the few held-out clips of a small corpus may all be unusable
        measured_on = trained_on
    fit(TtsTraining(parts, trained_on, measured_on, sample_text, settings), folder, model_folder)
