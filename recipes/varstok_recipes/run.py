"""The stages of a recipe, in one output folder. Each keeps its results, so running it again goes on from them."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from tqdm import tqdm

from varstok.codecs.base import Codec
from varstok.codecs.build import build_codec
from varstok.config import TokenizerConfig
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.files.model_folder import CONFIG_FILE, load_codec, read_config
from varstok_eval.tasks.speakers import read_speakers, write_speakers
from varstok_recipes.corpora import Utterance, write_manifest
from varstok_recipes.corpora.corpus import Corpus
from varstok_recipes.corpora.gathering import Transcription, find_corpus, make_clips, require_text
from varstok_recipes.data.cache import Cached, Caches
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.data.speech import usable_clips
from varstok_recipes.recipe import Recipe
from varstok_recipes.source_filter.task import SourceFilterTask
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE
from varstok_recipes.training.fit import training_device
from varstok_recipes.training.placement import find_placement, is_first_process
from varstok_recipes.training.tokenizer_task import TokenizerTask
from varstok_recipes.tts.stage import speaker_hashes, tokenize_corpus, train_tts, untrained_parts
from varstok_recipes.waveform.task import WaveformTask
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import TtsParts, build_model, find_tts, load_tts

LISTED_ON_SCREEN = 10
TOKENIZER_TASKS: dict[str, type[TokenizerTask[Any]]] = {"features": SourceFilterTask, "gan": WaveformTask}


class Run:
    def __init__(
        self,
        recipe: Recipe,
        corpora: Sequence[Path],
        folder: Path,
        init: str | None,
        tokenizer: str | None,
        whisper: str | None = None,
    ) -> None:
        """`init` is a model to start from. `tokenizer` is one to use as it is. `whisper` gives missing text."""
        self.recipe, self.folder = recipe, folder
        self.data, self.model = folder / "data", folder / "model"
        self.caches = Caches(self.data)
        self._corpora = corpora
        language = "en" if recipe.tts.front_end == "phonemes" else None
        self._transcription = Transcription(whisper, language, folder / "transcribed") if whisper else None
        self._init, self._tokenizer = (None if source is None else find_tts(source) for source in (init, tokenizer))
        self.fine_tunes = self._init is not None and read_config(self._init)[0] == "tts"
        if recipe.fixed_tokenizer and not (self._tokenizer or self._init):
            self._tokenizer = find_tts(recipe.fixed_tokenizer)
        self.keeps_tokenizer = self._tokenizer is not None or recipe.fixed_tokenizer is not None
        self._skipped: dict[str, str] = {}

    @cached_property
    def corpus(self) -> Corpus:
        return find_corpus(self._corpora, self.recipe.subsets)

    @property
    def known_speakers(self) -> set[str]:
        """The marks of those whom the models that the run builds on have heard."""
        models = filter(None, [self._init, self._tokenizer or self.folder / "tokenizer" / "model"])
        return {mark for model in models for mark in read_speakers(model) or ()}

    def require_text(self) -> None:
        if not self._transcription:
            require_text(self.corpus)

    @cached_property
    def utterances(self) -> list[Utterance]:
        """Read the corpus and compute what the tokenizer trains on. The first stage."""
        corpus = make_clips(self.corpus, self.data / "excerpts", self._transcription)
        clips = corpus.utterances
        checked = usable_clips(self.caches, clips) if self.keeps_tokenizer else self._tokenizer_task().check(clips)
        self._report(corpus.skipped + checked.skipped)
        usable = checked.utterances
        if not usable:
            raise VarstokError(f"none of the corpus's audio can be used; {self.data / 'skipped.tsv'} says why")
        write_manifest(self.data / "manifest.jsonl", usable)
        return usable

    def prepare(self) -> Path:
        utterances = self.utterances
        if not self.keeps_tokenizer:
            self._report(self._tokenizer_task().prepare(utterances))
        return self.data / "manifest.jsonl"

    def train_tokenizer(self, part: str | None = None) -> Path:
        settings, folder = self.recipe.tokenizer_training, self.folder / "tokenizer"
        self._tokenizer_task().check_launch(find_placement(settings).processes)
        config = self._tokenizer_config(folder)
        if not (self._init or _as_begun(folder / "model")) and is_first_process():
            tqdm.write("tokenizer: starting from random weights, since there is no --init")
        self.prepare()
        torch.manual_seed(settings.seed)
        codec = build_codec(config)
        if self._init:
            _copy_fitting_weights(load_codec(self._init), codec)
        write_speakers(folder / "model", self.known_speakers | speaker_hashes(split_held_out(self.utterances)[0]))
        self._tokenizer_task().train(codec, self.utterances, folder, part)
        return folder / "model"

    def tokenize(self) -> tuple[TtsParts, Cached]:
        self.require_text()
        settings = self.recipe.tts_training
        parts = self._starting_parts()
        parts.codec.to(training_device(settings))
        tokens = tokenize_corpus(parts, self.utterances, settings, self.caches)
        parts.codec.cpu()
        self._report(tokens.skipped)
        return parts, tokens

    def train_tts(self) -> Path:
        settings = self.recipe.tts_training
        if self.fine_tunes:
            settings = settings.replace(learning_rate=settings.fine_tuning_rate, short_first_steps=0)
        if not self.fine_tunes or settings.steps or settings.epochs:
            settings = settings.replace(fine_tuning_epochs=None)
        elif settings.fine_tuning_epochs and is_first_process():
            tqdm.write(
                f"tts: fine-tuning ends by epoch {settings.fine_tuning_epochs:g}; tts_training.epochs lifts that"
            )
        parts, tokens = self.tokenize()
        heard = self.known_speakers
        train_tts(parts, self.utterances, tokens, settings, self.caches, self.folder / "tts", self.model, heard)
        return self.model

    def _tokenizer_task(self) -> TokenizerTask[Any]:
        settings = self.recipe.tokenizer_training
        return TOKENIZER_TASKS[settings.kind](settings, self.caches)

    def _tokenizer_config(self, folder: Path) -> TokenizerConfig:
        config, begun = self.recipe.tokenizer, _as_begun(folder / "model")
        # With no checkpoint too, since a part that is trained alone must fit the others.
        if begun and not begun["network"].get("full_band"):
            config = config.replace(network=config.network.model_dump(exclude={"full_band"}))
        if not (begun and (folder / CHECKPOINT_FILE).exists()):
            return config
        asked = config.clustering
        kept = self._tokenizer_task().clustering_to_resume(asked, TokenizerConfig.parse(begun).clustering)
        if changes := [f"{name} {value}" for name, value in kept if value != getattr(asked, name)]:
            warnings.warn(
                f"{folder} goes on with the clustering that it began with ({', '.join(changes)}); "
                "to change that, use another --out, with this tokenizer as --init",
                stacklevel=1,
            )
        return config.replace(clustering=kept)

    def _tokenizer_folder(self) -> Path:
        trained = self.folder / "tokenizer" / "model"
        source = self._tokenizer or (trained if (trained / CONFIG_FILE).exists() else self._init)
        if source is None:
            raise VarstokError(
                f"{self.folder} has no tokenizer yet; run `varstok train tokenizer`, or give --tokenizer"
            )
        return source

    def _starting_parts(self) -> TtsParts:
        codec = load_codec(self._tokenizer_folder())
        torch.manual_seed(self.recipe.tts_training.seed)
        if not self.fine_tunes:
            return untrained_parts(
                self._with_punctuation(self.recipe.tts), codec, self.utterances, self.recipe.tts_training.subwords
            )
        start = load_tts(self._init)
        model = build_model(self._with_punctuation(start.model.config), codec, len(start.front_end.symbols))
        if (model.codebook_size, model.max_span) != (start.model.codebook_size, start.model.max_span):
            raise VarstokError(f"{self._init} predicts other IDs than this tokenizer gives; use its own tokenizer")
        model.load_state_dict(start.model.state_dict(), strict=False)  # they differ in the marks at most
        return TtsParts(model, codec, start.front_end)

    def _with_punctuation(self, config: TtsConfig) -> TtsConfig:
        """It learns punctuation if the recipe's model does, but a run that has a checkpoint goes on as it began."""
        if not config.duration_predictor or not self.recipe.tts.duration_predictor:
            return config
        expressive = config.reads_punctuation or self.recipe.tts.reads_punctuation
        if (self.folder / "tts" / CHECKPOINT_FILE).exists() and (begun := _as_begun(self.model)):
            expressive = TtsConfig.parse(begun.get("model")).reads_punctuation
        return config.replace(duration_predictor=config.duration_predictor.replace(expressive=expressive))

    def _report(self, skipped: Sequence[tuple[str, str]]) -> None:
        new = {item: reason for item, reason in skipped if item not in self._skipped}
        self._skipped |= new
        rows = ("\t".join(" ".join(field.split()) for field in row) + "\n" for row in self._skipped.items())
        atomic.write_text(self.data / "skipped.tsv", "".join(rows))
        if new:
            lines = [f"\n  {item}: {reason}" for item, reason in new.items()][:LISTED_ON_SCREEN]
            tqdm.write(f"skipped {len(new)}, all listed in {self.data / 'skipped.tsv'}:{''.join(lines)}")


def _as_begun(model: Path) -> dict[str, Any] | None:
    """The settings of a stage's model so far. The stage goes on without networks that its recipe has gained since."""
    return read_config(model)[1] if (model / CONFIG_FILE).exists() else None


def _copy_fitting_weights(source: Codec, target: Codec) -> None:
    """A codebook of another size is left to start afresh."""
    own, theirs = target.state_dict(), source.state_dict()
    fitting = {name: weight for name, weight in theirs.items() if name in own and own[name].shape == weight.shape}
    if "quantizer.codebook" not in fitting:
        fitting.pop("quantizer.counts", None)
    if sum(weight.numel() for weight in fitting.values()) < sum(weight.numel() for weight in own.values()) / 2:
        raise VarstokError("the --init model's networks differ from the recipe's; use the recipe that it was made by")
    target.load_state_dict(fitting, strict=False)
