"""What every tokenizer network offers: frames from audio, a codebook, and audio from frames."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

from torch import Tensor, nn

from varstok.config import TokenizerConfig
from varstok.quantizer import VariableRateQuantizer


class Renderer(Protocol):
    """Decodes a stream in bounded memory. The joined results hold `hop` samples for each frame pushed."""

    def push(self, frames: Tensor) -> Tensor:
        """Take (time, dimensions) frames and return the samples that are now final, perhaps none."""

    def finish(self, frames: Tensor | None = None) -> Tensor:
        """Take any last frames, and return the samples that are left."""


class Codec(nn.Module, ABC):
    """A tokenizer's networks: an encoder, the variable-rate quantizer, and a decoder."""

    sample_rate: int
    hop: int
    precision = "float32"
    quickest_on_cpu = False
    """Whether speaking should keep it on the CPU even where there is a GPU."""
    encodes_on_device = False
    """Whether an accelerator encodes a batch sooner than the CPU's cores do, each with a clip of its own."""
    stream_frames: int
    """How many frames a stream should decode at once, beside which the context costs little."""

    def __init__(self, config: TokenizerConfig) -> None:
        super().__init__()
        self._network = config.network
        self.quantizer = VariableRateQuantizer(**dict(config.quantizer), **dict(config.clustering))

    @property
    def config(self) -> TokenizerConfig:
        """The config as it is now: training may steer `quantizer.clustering`."""
        quantizer = self.quantizer
        return TokenizerConfig(network=self._network, clustering=quantizer.clustering, quantizer=quantizer.config)

    @property
    def frame_rate(self) -> float:
        return self.sample_rate / self.hop

    @property
    def batches_on_device(self) -> bool:
        return self.encodes_on_device and not self.quantizer.codebook.is_cpu

    @property
    def voice_size(self) -> int:
        """The length of the speaker embedding; 0 where tokens alone are decoded."""
        return 0

    @property
    def identity(self) -> str:
        """Sixteen hex digits that name what the IDs mean. Training only the decoder leaves them alone."""
        codebook = self.quantizer.codebook.detach().cpu().half().numpy().tobytes()
        return hashlib.sha256(codebook + f"{self.hop},{self.config.clustering.max_span}".encode()).hexdigest()[:16]

    def pace(self, voice: Tensor) -> float:
        """The log of how fast a voice speaks, with 0 for most people and where the embedding does not say."""
        return 0.0

    def for_new_speech(self, voice: Tensor) -> Tensor:
        """A recording's speaker embedding, as other words than the recording's should be decoded with it."""
        return voice

    def sampled_renderer(self, voice: Tensor) -> Renderer:
        """As `renderer`, for tokens that a model drew. Those of a recording must keep their own melody."""
        return self.renderer(voice)

    def accelerate(self) -> None:
        """Trade some accuracy for speed, where the network has a way to."""

    @abstractmethod
    def embed(self, waveform: Tensor) -> tuple[Tensor, Tensor]:
        """(samples,) of any length → (ceil(samples / hop), dimensions) frames and the (voice_size,) speaker embedding.

        The embedding's values are exact in float16, as a token file stores them.
        """

    def embed_batch(self, waveforms: Sequence[Tensor]) -> list[tuple[Tensor, Tensor]]:
        """`embed` of each of a few short clips, up to rounding."""
        return [self.embed(waveform) for waveform in waveforms]

    @abstractmethod
    def renderer(self, voice: Tensor) -> Renderer: ...
