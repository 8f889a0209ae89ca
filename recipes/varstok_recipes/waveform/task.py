"""The tokenizer of the paper's recipe."""

from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from varstok.codecs.base import Codec
from varstok.codecs.waveform.codec import WaveformCodec
from varstok.compatibility import discriminators_as_begun
from varstok.errors import VarstokError
from varstok_recipes.alignment.phones import corpus_phones
from varstok_recipes.corpora import Corpus, Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.preparation.selection import split_held_out
from varstok_recipes.preparation.speech import decoded_speech, usable_clips
from varstok_recipes.training.checkpoint import CHECKPOINT_FILE
from varstok_recipes.training.fit import fit
from varstok_recipes.training.placement import is_first_process
from varstok_recipes.training.tokenizer_task import TokenizerTask
from varstok_recipes.waveform.chunks import Chunks, check_sharing
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.discriminators import load_released
from varstok_recipes.waveform.training import WaveformTraining


class WaveformTask(TokenizerTask[WaveformTrainingConfig]):
    def check_launch(self, processes: int) -> None:
        check_sharing(self.settings.batch_size, processes)

    def check(self, utterances: Sequence[Utterance]) -> Corpus:
        return usable_clips(self.caches, utterances)

    def prepare(self, utterances: Sequence[Utterance]) -> list[tuple[str, str]]:
        return [item for cached in self._cached(utterances) for item in cached.skipped]

    def train(
        self, codec: Codec, utterances: Sequence[Utterance], folder: Path, part: str | None, init: Path | None = None
    ) -> None:
        if not isinstance(codec, WaveformCodec):
            raise VarstokError("GAN training needs the paper's networks; set tokenizer.network.kind to waveform")
        if part:
            raise VarstokError("this tokenizer is trained whole; leave out --part")
        discriminators = discriminators_as_begun(self.settings.discriminators.model_dump(), folder / CHECKPOINT_FILE)
        settings = self.settings.replace(discriminators=discriminators)
        cached = self._cached(utterances)
        chunks, held_out = (
            Chunks(each, settings, codec.sample_rate, codec.hop, *cached) for each in split_held_out(utterances)
        )
        module = WaveformTraining(codec, chunks, held_out, settings)
        if init and (count := load_released(module.discriminators, init)) and is_first_process():
            tqdm.write(f"tokenizer: {count} discriminators start from those of {init}")
        fit(module, folder, folder / "model", self.forecast)

    def _cached(self, utterances: Sequence[Utterance]) -> tuple[Cached, Cached]:
        """The decoded speech and its phones, where the settings ask for them."""
        settings, rate = self.settings, WaveformCodec.sample_rate
        decoded = decoded_speech(self.caches, utterances, rate) if settings.cache_audio else Cached()
        return decoded, corpus_phones(self.caches, utterances) if settings.losses.phone_weight else Cached()
