"""The tokenizer of the paper's recipe."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.data.speech import usable_clips
from varstok_recipes.gan.chunks import Chunks, check_sharing
from varstok_recipes.gan.config import GanTrainingConfig
from varstok_recipes.gan.module import GanTraining
from varstok_recipes.tokenizer_course import TokenizerCourse
from varstok_recipes.training.fit import fit


class GanCourse(TokenizerCourse[GanTrainingConfig]):
    def check_launch(self, processes: int) -> None:
        check_sharing(self.settings.batch_size, processes)

    def check(self, utterances: Sequence[Utterance]) -> Corpus:
        return usable_clips(self.data, utterances)

    def train(self, codec: Codec, utterances: Sequence[Utterance], folder: Path, part: str | None) -> None:
        if not isinstance(codec, WaveformCodec):
            raise VarstokError("GAN training needs the paper's networks; set tokenizer.network.kind to waveform")
        if part:
            raise VarstokError("this tokenizer is trained whole; leave out --part")
        settings = self.settings
        chunks, held_out = (Chunks(each, settings, codec.sample_rate, codec.hop) for each in split_held_out(utterances))
        fit(GanTraining(codec, chunks, held_out, settings), folder, folder / "model")
