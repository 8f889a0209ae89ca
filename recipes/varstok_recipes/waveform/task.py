"""The tokenizer of the paper's recipe."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.data.speech import usable_clips
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE
from varstok_recipes.training.fit import fit
from varstok_recipes.training.tokenizer_task import TokenizerTask
from varstok_recipes.waveform.chunks import Chunks, check_sharing
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.discriminators.loading import config_to_resume
from varstok_recipes.waveform.training import WaveformTraining


class WaveformTask(TokenizerTask[WaveformTrainingConfig]):
    def check_launch(self, processes: int) -> None:
        check_sharing(self.settings.batch_size, processes)

    def check(self, utterances: Sequence[Utterance]) -> Corpus:
        return usable_clips(self.caches, utterances)

    def train(self, codec: Codec, utterances: Sequence[Utterance], folder: Path, part: str | None) -> None:
        if not isinstance(codec, WaveformCodec):
            raise VarstokError("GAN training needs the paper's networks; set tokenizer.network.kind to waveform")
        if part:
            raise VarstokError("this tokenizer is trained whole; leave out --part")
        discriminators = config_to_resume(self.settings.discriminators, folder / CHECKPOINT_FILE)
        settings = self.settings.replace(discriminators=discriminators)
        chunks, held_out = (Chunks(each, settings, codec.sample_rate, codec.hop) for each in split_held_out(utterances))
        fit(WaveformTraining(codec, chunks, held_out, settings), folder, folder / "model")
