"""The stages of a recipe, in one output folder. Each keeps its results, so running it again goes on from them."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import torch
from tqdm import tqdm

from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.model_folder import CONFIG_FILE, build_codec, load_codec, read_config
from varstok_eval.tasks.speakers import read_speakers, write_speakers
from varstok_recipes import asked_settings
from varstok_recipes.corpora import Utterance, write_manifest
from varstok_recipes.corpora.corpus import Corpus
from varstok_recipes.corpora.gathering import Transcription, find_corpus, make_clips, require_language, require_text
from varstok_recipes.preparation.cache import Cached, Caches
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.speech import usable_clips
from varstok_recipes.recipe import Recipe
from varstok_recipes.source_filter import stage as source_filter
from varstok_recipes.starting_point import (
    copy_fitting_weights,
    settings_so_far,
    tokenizer_to_resume,
    tts_schedule,
    tts_to_resume,
)
from varstok_recipes.training.fit import training_device
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.placement import find_placement, is_first_process
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.stage import speaker_hashes, tokenize_corpus, train_tts
from varstok_recipes.tts.starting import fine_tuning_settings, starting_parts
from varstok_recipes.waveform.task import WaveformTask
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import TtsParts, find_tts, load_tts
from varstok_tts.text.espeak import ENGLISH

LISTED_ON_SCREEN = 10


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
        self._init, self._tokenizer = (None if source is None else find_tts(source) for source in (init, tokenizer))
        self.fine_tunes = self._init is not None and read_config(self._init)[0] == "tts"
        self.language = recipe.tts.language
        if self._init and self.fine_tunes and "tts.language" not in recipe.asked:
            self.language = TtsConfig.parse(read_config(self._init)[1].get("model")).language
        assumed = self.language == ENGLISH and "tts.language" not in recipe.asked
        heard = None if assumed and recipe.tts.front_end == "subwords" else self.language
        self._transcription = Transcription(whisper, heard, folder / "transcribed", assumed) if whisper else None
        if recipe.fixed_tokenizer and not (self._tokenizer or self._init):
            self._tokenizer = find_tts(recipe.fixed_tokenizer)
        self.keeps_tokenizer = self._tokenizer is not None or recipe.fixed_tokenizer is not None
        self.forecast: Forecast | None = None
        """While there is one, each stage is only tried, and adds its estimate."""
        self._skipped: dict[str, str] = {}

    @cached_property
    def corpus(self) -> Corpus:
        return find_corpus(self._corpora, self.recipe.subsets)

    @property
    def known_speakers(self) -> set[str]:
        """The hashes of the speakers that the run's starting models were trained on."""
        models = filter(None, [self._init, self._tokenizer or self.folder / "tokenizer" / "model"])
        return {digest for model in models for digest in read_speakers(model) or ()}

    def check_settings(self, stages: Sequence[str]) -> None:
        """Refuse, before any work, what was asked for and cannot apply to these stages."""
        recipe = self.recipe
        if "tokenizer" in stages:
            asked_settings.check_tokenizer_training(recipe.asked, recipe)
        elif (kept := self._tokenizer_folder()) != self.folder / "tokenizer" / "model":
            asked_settings.check_tokenizer_is_not_trained(recipe.asked)
            asked_settings.clustering_of_kept_tokenizer(recipe.asked, load_codec(kept).config)
        if "tts" in stages:
            model = recipe.tts
            if self._init and self.fine_tunes:
                start = TtsConfig.parse(read_config(self._init)[1].get("model"))
                model = tts_to_resume(start, recipe.tts, self.folder / "tts", self.model)
                model = model.replace(language=self.language)
            asked_settings.check_tts_training(recipe.asked, model, self.fine_tunes)

    def require_text(self) -> None:
        if not self._transcription:
            require_text(self.corpus)

    @cached_property
    def utterances(self) -> list[Utterance]:
        """Read the corpus and compute what the tokenizer trains on. The first stage."""
        if self.recipe.tts.front_end == "phonemes" or "tts.language" in self.recipe.asked:
            require_language(self.corpus, self.language)
        corpus = make_clips(self.corpus, self.data / "excerpts", self._transcription)
        clips = corpus.utterances
        checked = usable_clips(self.caches, clips)
        self._report(corpus.skipped + checked.skipped)
        usable = checked.utterances
        if not usable:
            raise VarstokError(f"none of the corpus's audio can be used; {self.data / 'skipped.tsv'} says why")
        write_manifest(self.data / "manifest.jsonl", usable)
        return usable

    def prepare(self) -> Path:
        utterances = self.utterances
        settings = self.recipe.tokenizer_training
        if not self.keeps_tokenizer and settings.kind == "features":
            self._report(source_filter.prepare(settings, self.caches, utterances, self.language))
        elif not self.keeps_tokenizer and settings.kind == "gan":
            self._report(WaveformTask(settings, self.caches).prepare(utterances))
        return self.data / "manifest.jsonl"

    def train_tokenizer(self, part: str | None = None) -> Path:
        settings, folder = self.recipe.tokenizer_training, self.folder / "tokenizer"
        if settings.kind == "gan":
            WaveformTask(settings, self.caches).check_launch(find_placement(settings).processes)
        config = tokenizer_to_resume(self.recipe.tokenizer, folder, steers_threshold=bool(settings.token_rate))
        if not (self._init or settings_so_far(folder / "model")) and is_first_process():
            tqdm.write("tokenizer: starting from random weights, since there is no --init")
        self.prepare()
        torch.manual_seed(settings.seed)
        codec = build_codec(config)
        if self._init:
            copy_fitting_weights(load_codec(self._init), codec)
        write_speakers(folder / "model", self.known_speakers | speaker_hashes(split_held_out(self.utterances)[0]))
        if settings.kind == "features":
            source_filter.train(
                codec, self.utterances, settings, self.caches, folder, self.language, part, self._init, self.forecast
            )
        else:
            WaveformTask(settings, self.caches, self.forecast).train(codec, self.utterances, folder, part, self._init)
        return folder / "model"

    def tokenize(self) -> tuple[TtsParts, Cached]:
        self.require_text()
        settings = self._tts_settings()
        parts = self._starting_parts()
        parts.codec.to(training_device(settings))
        tokens = tokenize_corpus(parts, self.utterances, settings, self.caches)
        parts.codec.cpu()
        self._report(tokens.skipped)
        return parts, tokens

    def train_tts(self) -> Path:
        settings = tts_schedule(self._tts_settings(), self.fine_tunes)
        parts, tokens = self.tokenize()
        known = self.known_speakers
        train_tts(
            parts, self.utterances, tokens, settings, self.caches, self.folder / "tts", self.model, known, self.forecast
        )
        return self.model

    def _tts_settings(self) -> TtsTrainingConfig:
        if not (self._init and self.fine_tunes):
            return self.recipe.tts_training
        is_new = TtsConfig.parse(read_config(self._init)[1].get("model")).language != self.language
        return fine_tuning_settings(self.recipe.tts_training, self.recipe.asked, is_new, self.utterances)

    def _tokenizer_folder(self) -> Path:
        trained = self.folder / "tokenizer" / "model"
        source = self._tokenizer or (trained if (trained / CONFIG_FILE).exists() else self._init)
        if source is None:
            raise VarstokError(
                f"{self.folder} has no tokenizer yet; run `varstok train tokenizer`, or give --tokenizer"
            )
        return source

    def _starting_parts(self) -> TtsParts:
        recipe, source = self.recipe, self._tokenizer_folder()
        codec, start = load_codec(source), load_tts(self._init) if self.fine_tunes else None
        if source != self.folder / "tokenizer" / "model":
            codec.quantizer.clustering = asked_settings.clustering_of_kept_tokenizer(recipe.asked, codec.config)
        config = tts_to_resume(start.model.config if start else recipe.tts, recipe.tts, self.folder / "tts", self.model)
        config = config.replace(language=self.language)
        return starting_parts(config, codec, start, self.utterances, recipe.tts_training, self.folder / "vocabulary")

    def _report(self, skipped: Sequence[tuple[str, str]]) -> None:
        new = {item: reason for item, reason in skipped if item not in self._skipped}
        self._skipped |= new
        rows = ("\t".join(" ".join(field.split()) for field in row) + "\n" for row in self._skipped.items())
        atomic.write_text(self.data / "skipped.tsv", "".join(rows))
        if new:
            lines = [f"\n  {item}: {reason}" for item, reason in new.items()][:LISTED_ON_SCREEN]
            tqdm.write(f"skipped {len(new)}, all listed in {self.data / 'skipped.tsv'}:{''.join(lines)}")
