"""The stages of a recipe, in one output folder. Each keeps its results, so running it again goes on from them."""

import shlex
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock

from varstok.codecs.base import Codec
from varstok.errors import VarstokError
from varstok.files import atomic
from varstok.model_folder import CONFIG_FILE, TOKENIZER_FOLDER, build_codec, load_codec, read_config, save_codec
from varstok.workers import usable_cores
from varstok_recipes.corpora.gathering import Transcription
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.speakers import record_speakers
from varstok_recipes.preparation.tables import fingerprint, is_noted
from varstok_recipes.record import STAGES, Record, Stage, Start
from varstok_recipes.run_data import MANIFEST_FILE, RunData
from varstok_recipes.run_folder import RunFolder
from varstok_recipes.source_filter import stage as source_filter
from varstok_recipes.starting_point import copy_fitting_weights
from varstok_recipes.training.beside import training_beside
from varstok_recipes.training.config import DECODER, TOKENS
from varstok_recipes.training.fit import training_device
from varstok_recipes.training.forecast import Forecast
from varstok_recipes.training.log import note, say, text_log, wandb_logger
from varstok_recipes.training.placement import check_compiling, check_others_start, find_placement, is_first_process
from varstok_recipes.tts import stage as tts
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.starting import fine_tuning_settings, starting_parts
from varstok_recipes.waveform import stage as waveform
from varstok_recipes.waveform.chunks import check_sharing
from varstok_tts.models.folder import TtsParts, find_tts, load_tts

TOKENIZER_STAGES: dict[str, Any] = {"features": source_filter, "gan": waveform}
"""By the `kind` of training. Each has a `prepare` and a `train`."""


class Run:
    def __init__(self, folder: RunFolder, asked: Record, resumes: bool = False) -> None:
        """A command that the folder's record refuses ends here. One that `resumes` needs no model from elsewhere."""
        self.folder, self._asked, self._resumes = folder, asked, resumes
        self.record = folder.settle(asked)
        command, language, subsets = self.record.command, self.record.language, self.record.recipe.subsets
        transcription, is_assumed = None, bool(language) and not command.names_language
        if command.whisper:
            transcription = Transcription(command.whisper, language, folder.path / "transcribed", is_assumed)
        self.data = RunData([*map(Path, command.corpora)], subsets, transcription, language, folder.data)
        self.forecast: Forecast | None = None
        """While there is one, each stage is only tried, and adds its estimate."""

    def prepare_corpus(self) -> Path:
        """Read every file, and compute what the tokenizer trains on, if the run trains one. Return the manifest."""
        self.data.trusts_index = False
        with self._entered():
            kept = self.record.recipe.fixed_tokenizer or self.record.command.starts.get("tts", Start()).tokenizer
            if self.data.utterances and not kept:
                self._prepare_tokenizer()
        return self.folder.data / MANIFEST_FILE

    def prepare_tokens(self) -> int:
        """The number of clips that have tokens."""
        with self._entered():
            parts, settings = self._tts_parts(), self._tts_settings()
            return len(tts.tokenize_corpus(parts, self.data, settings).records)

    def train(self) -> Path:
        """Train the command's stages in order, and return the last one's model folder."""
        stages = self.record.command.stages
        if all(map(self._is_finished, stages)):
            for stage in stages:
                self._leave(stage)
            self.data.report_changes()
            return self.folder.model(stages[-1])
        self._check_launch(stages)
        with self._entered(), ExitStack() as overlapping:
            for stage in stages:
                if self._is_finished(stage):
                    self._leave(stage)
                elif stage == "tokenizer" and self._can_overlap():
                    overlapping.enter_context(self._decoder_beside())
                else:
                    train = self._train_tts if stage == "tts" else self._tokenizer_training(self.record.command.part)
                    train()
                    self.folder.mark_finished(stage, self.record)
        return self.folder.model(stages[-1])

    def speaker_sources(self, stage: Stage) -> list[Path]:
        """The models that the stage builds on, whose training speakers it has therefore heard."""
        tokenizer = [self._tokenizer_folder()] if stage == "tts" else []
        return [*filter(None, [self._init(stage)]), *tokenizer]

    @contextmanager
    def _entered(self) -> Iterator[None]:
        """A corpus that cannot be used is refused before anything is written."""
        if is_first_process():
            self.data.check(needs_text="tts" in self._asked.command.starts)
        with self.folder.entered(self._asked) as self.record, text_log(self.folder.log_file):
            note(f"varstok {version('varstok')}: {shlex.join(sys.argv[1:])}")
            for stage in self.record.command.stages:
                if adopted := self.record.command.starts[stage].adopted:
                    say(f"{stage}: an earlier release began it, and it keeps its own {', '.join(adopted)}")
            yield

    def _check_launch(self, stages: Sequence[Stage]) -> None:
        """Whatever would end a stage as it starts, perhaps days from now, is refused before the first."""
        recipe = self.record.recipe
        sections = [getattr(recipe, f"{stage}_training") for stage in stages]
        if len({(each.accelerator, each.devices, each.nodes) for each in sections}) > 1:
            raise VarstokError(
                "both stages run in the same processes; give them the same accelerator, devices and nodes, "
                "or use `varstok train` for each"
            )
        placement = find_placement(sections[0])
        check_others_start(placement)
        if "tokenizer" in stages and recipe.tokenizer_training.kind == "gan":
            for settings in waveform.part_settings(recipe.tokenizer_training).values():
                check_sharing(settings.batch_size, placement.processes)
        if any(each.logger == "wandb" for each in sections):
            wandb_logger()
        if "tts" in stages and recipe.tts_training.compile and placement.kind == "cuda":
            check_compiling(training_device(recipe.tts_training))

    def _is_finished(self, stage: Stage) -> bool:
        """A Transformer is not finished once the run's tokenizer has come to give other IDs."""
        if not self.folder.is_finished(stage, self.record):
            return False
        if stage == "tokenizer" or self.record.command.starts[stage].tokenizer:
            return True
        return bool(read_config(self.folder.model(stage))[1].get("tokenizer") == self._codec().identity)

    def _leave(self, stage: Stage) -> None:
        say(f"{stage}: done; a larger budget trains it further")
        if stage == "tts":
            self._hand_on_tokenizer()

    def _init(self, stage: Stage) -> Path | None:
        """Once a stage has written its model, resuming starts from that."""
        own, name = self.folder.model(stage), self.record.command.starts[stage].init
        if name and self._resumes and (own / CONFIG_FILE).exists() and self.folder.checkpoints(stage):
            return own
        return find_tts(name) if name else None

    # The tokenizer.

    def _prepare_tokenizer(self) -> None:
        settings, language, data = self.record.recipe.tokenizer_training, self.record.recipe.tts.language, self.data
        data.report(TOKENIZER_STAGES[settings.kind].prepare(settings, data.caches, data.utterances, language))

    def _tokenizer_training(self, part: str | None, minutes: float | None = None) -> Callable[[], None]:
        """Prepare for it, and return the call that trains the tokenizer, which another process can make."""
        recipe, data, init = self.record.recipe, self.data, self._init("tokenizer")
        settings = recipe.tokenizer_training.replace(minutes=minutes or recipe.tokenizer_training.minutes)
        if not (init or self.folder.checkpoints("tokenizer")):
            say("tokenizer: starting from random weights, since there is no --init")
        self._prepare_tokenizer()
        torch.manual_seed(settings.seed)
        codec = build_codec(recipe.tokenizer)
        if init:
            copy_fitting_weights(load_codec(init), codec)
        self._record_speakers("tokenizer")
        train, folder = TOKENIZER_STAGES[settings.kind].train, self.folder.path / "tokenizer"
        return partial(
            train, codec, data.utterances, settings, data.caches, folder, recipe.tts.language, part, init, self.forecast
        )

    def _can_overlap(self) -> bool:
        """Two small networks gain more from a core each than from taking turns on both. A GPU is shared badly."""
        settings = self.record.recipe.tokenizer_training
        placement, has_both = find_placement(settings), self.record.command.stages == STAGES and not self.forecast
        has_room = placement.kind == "cpu" and placement.processes == 1 and usable_cores() > 1
        return has_both and has_room and settings.kind == "gan" and settings.decoder.time > 0

    @contextmanager
    def _decoder_beside(self) -> Iterator[None]:
        """Train the tokens. Within this they are fixed, and the decoder goes on in a second process."""
        settings = self.record.recipe.tokenizer_training
        assert settings.kind == "gan"
        budgets = waveform.part_settings(settings)
        self._tokenizer_training(TOKENS, budgets[TOKENS].minutes)()
        with training_beside(self._tokenizer_training(DECODER, budgets[DECODER].minutes), self.folder.log_file):
            yield
        self.folder.mark_finished("tokenizer", self.record)
        self._hand_on_tokenizer()

    def _record_speakers(self, stage: Stage) -> None:
        if is_first_process():
            model, training = self.folder.model(stage), split_held_out(self.data.utterances)[0]
            sources = [each for each in self.speaker_sources(stage) if each != model]
            record_speakers(model, training, sources, self.folder.data / f".{stage}-speakers")

    # The Transformer.

    def _train_tts(self) -> None:
        parts, settings, model = self._tts_parts(), self._tts_settings(), self.folder.model("tts")
        if settings.fine_tuning_epochs:
            say(f"tts: fine-tuning ends by epoch {settings.fine_tuning_epochs:g}; tts_training.epochs lifts that")
        self._record_speakers("tts")
        tts.train(parts, self.data, settings, self.folder.path / "tts", model, self.forecast)
        self._hand_on_tokenizer()

    def _tts_settings(self) -> TtsTrainingConfig:
        """Fine-tuning has its own schedule, and ends early unless steps or epochs are set."""
        settings, start = self.record.recipe.tts_training, self.record.command.starts["tts"]
        if start.fine_tunes:
            settings = fine_tuning_settings(settings, start.asked, start.new_language, self.data.utterances)
        ends_early = start.fine_tunes and not (settings.steps or settings.epochs)
        return settings if ends_early else settings.replace(fine_tuning_epochs=None)

    def _tts_parts(self) -> TtsParts:
        recipe, start, vocabulary = self.record.recipe, self.record.command.starts["tts"], self.folder.vocabulary
        initial, utterances = load_tts(self._init("tts")) if start.fine_tunes else None, self.data.utterances
        key = fingerprint(recipe.tts.front_end, recipe.tts.language, recipe.tts_training.subwords, start.init)
        with FileLock(self.folder.data / "vocabulary.lock"):
            memo = self.folder.data / ".vocabulary"
            if memo.exists() and not is_noted(memo, key) and not self.folder.checkpoints("tts"):
                shutil.rmtree(vocabulary, ignore_errors=True)  # it was learned for settings that never trained
            atomic.write_text(memo, key)
            return starting_parts(recipe.tts, self._codec(), initial, utterances, recipe.tts_training, vocabulary)

    def _tokenizer_folder(self) -> Path:
        kept, model = self.record.command.starts["tts"].tokenizer, self.folder.model("tts")
        if kept and self._resumes and (model / CONFIG_FILE).exists() and self.folder.checkpoints("tts"):
            return model
        return find_tts(kept) if kept else self.folder.model("tokenizer")

    def _codec(self) -> Codec:
        codec, start = load_codec(self._tokenizer_folder()), self.record.command.starts["tts"]
        if start.clustering:
            codec.quantizer.clustering = start.clustering
        if start.identity not in (None, codec.identity):
            raise VarstokError(f"{start.tokenizer} is no longer the tokenizer that this run began with; restore it")
        return codec

    def _hand_on_tokenizer(self) -> None:
        """The run's tokenizer may have trained on, in parts that leave its IDs alone, since the model was written."""
        if self.record.command.starts["tts"].tokenizer or not is_first_process():
            return
        folder, latest = self.folder.model("tts") / TOKENIZER_FOLDER, self._codec()
        held = load_codec(folder).state_dict()
        if not all(torch.equal(weight.half(), held[name].half()) for name, weight in latest.state_dict().items()):
            save_codec(latest, folder, self.record.recipe.tts_training.half_precision_weights)
