"""The tokenizer stage of the paper's recipe."""

from collections.abc import Sequence
from pathlib import Path

from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.errors import VarstokError
from varstok_recipes.corpora import Utterance
from varstok_recipes.data.held_out import split_held_out
from varstok_recipes.gan.chunks import Chunks
from varstok_recipes.gan.config import GanTrainingConfig
from varstok_recipes.gan.module import GanTraining
from varstok_recipes.training.fit import fit


def train_gan(
    codec: Codec, utterances: Sequence[Utterance], settings: GanTrainingConfig, folder: Path, model_folder: Path
) -> None:
    if not isinstance(codec, WaveformCodec):
        raise VarstokError("GAN training needs the paper's networks; set tokenizer.network.kind to waveform")
    chunks, held_out = (Chunks(part, settings, codec.sample_rate, codec.hop) for part in split_held_out(utterances))
    fit(GanTraining(codec, chunks, held_out, settings), folder, model_folder)
