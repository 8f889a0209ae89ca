"""The tokenizer of the small recipe: its enhancer, its recognizer, its tokens, and then its GAN post-filter."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.source_filter.codec import SourceFilterCodec
from varstok.compatibility import part_folder
from varstok.errors import VarstokError
from varstok.model_folder import CONFIG_FILE, load_codec
from varstok_recipes.alignment.forced_alignment import PHONE_STATES
from varstok_recipes.alignment.gaussians import corpus_alignments
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.transcripts import corpus_units
from varstok_recipes.source_filter.autoencoder import Clips, FeatureTraining, measure_phone_classes, measure_treble
from varstok_recipes.source_filter.config import FeatureTrainingConfig
from varstok_recipes.source_filter.enhancer import EnhancerTraining
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.source_filter.gan_postfilter import GanPostfilterTraining
from varstok_recipes.source_filter.parts import ENHANCER, GAN_POSTFILTER, PARTS, RECOGNIZER, TOKENS
from varstok_recipes.source_filter.recognizer import RecognizerTraining
from varstok_recipes.training.fit import fit
from varstok_recipes.training.health import whole_clips
from varstok_recipes.training.tokenizer_task import TokenizerTask
from varstok_tts.text.front_end import PhonemeFrontEnd


class SourceFilterTask(TokenizerTask[FeatureTrainingConfig]):
    def check(self, utterances: Sequence[Utterance]) -> Corpus:
        features = corpus_features(self.caches, utterances)
        return Corpus([each for each in utterances if each.id in features.records], features.skipped)

    def prepare(self, utterances: Sequence[Utterance]) -> list[tuple[str, str]]:
        return [item for stage in self._cached(utterances) for item in stage.skipped]

    def train(
        self, codec: Codec, utterances: Sequence[Utterance], folder: Path, part: str | None, init: Path | None = None
    ) -> None:
        if not isinstance(codec, SourceFilterCodec) or codec.recognizer.head.out_features != PHONE_STATES:
            raise VarstokError(f"training on features needs a source_filter network with {PHONE_STATES} phone states")
        parts = PARTS if codec.full_band else (TOKENS,)
        if part and part not in parts:
            raise VarstokError(f"this tokenizer has no {part}; set tokenizer.network.full_band, in another --out")
        budgets = self._budgets((part,) if part else parts)
        features, _, alignments = cached = self._cached(utterances)
        training, held_out = split_held_out(utterances)
        if codec.full_band and not codec.full_band.treble.measured:
            measure_treble(codec.full_band.treble, training, features)
        if not codec.phone_classes.members.any():
            measure_phone_classes(codec, [each.id for each in training], features, alignments)
        model = folder / "model"
        if ENHANCER in budgets:
            fit(
                EnhancerTraining(codec, utterances, features, self.caches, budgets[ENHANCER]),
                part_folder(folder, ENHANCER),
                model,
                self.forecast,
            )
        if RECOGNIZER in budgets and alignments.records:
            fit(
                RecognizerTraining(codec, utterances, cached, budgets[RECOGNIZER]),
                folder / RECOGNIZER,
                model,
                self.forecast,
            )
        if TOKENS in budgets:
            if (folder / RECOGNIZER).exists():
                codec.recognizer.load_state_dict(_so_far(codec, model).recognizer.state_dict())
            clips = [Clips(each, features, alignments, codec, self.settings) for each in (training, held_out)]
            whole = whole_clips(held_out, codec.sample_rate)
            fit(FeatureTraining(codec, clips[0], clips[1], whole, budgets[TOKENS]), folder, model, self.forecast)
        if GAN_POSTFILTER in budgets:
            trained = _so_far(codec, model)
            fit(
                GanPostfilterTraining(trained, utterances, self.caches, budgets[GAN_POSTFILTER]),
                part_folder(folder, GAN_POSTFILTER),
                model,
                self.forecast,
            )

    def _cached(self, utterances: Sequence[Utterance]) -> tuple[Cached, Cached, Cached]:
        """The features, phoneme units and first alignments."""
        features = corpus_features(self.caches, utterances)
        units = corpus_units(self.caches, utterances, PhonemeFrontEnd())
        return features, units, corpus_alignments(self.caches, utterances, features, units)

    def _budgets(self, parts: Sequence[str]) -> dict[str, FeatureTrainingConfig]:
        """The parts share the minutes. A limit in steps or epochs holds for each."""
        settings = self.settings
        shares = {part: 1.0 if part == TOKENS else getattr(settings, part).time for part in parts}
        total = sum(shares.values())
        return {
            part: settings.replace(minutes=settings.minutes and settings.minutes * shares[part] / total)
            for part in parts
        }


def _so_far(codec: SourceFilterCodec, model: Path) -> SourceFilterCodec:
    """The codec with the weights that earlier stages have written, perhaps in other runs of the command."""
    trained = load_codec(model) if (model / CONFIG_FILE).exists() else codec
    assert isinstance(trained, SourceFilterCodec)
    return trained
