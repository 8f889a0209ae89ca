"""The paper's TTS model (its appendix F): the autoregressive half of VALL-E (Wang et al., 2023).

Text and speech stand in one sequence, and the model speaks by continuing the prompt's tokens until EOS.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.base import Codec
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.models.base import Decoding, Plan, Request, SamplingLoop, Seeds, SpeechModel
from varstok_tts.text.front_end import BLANK, COMMA

NO_SPEECH = np.zeros(0, np.int64)
SECONDS_PER_UNIT = {"phonemes": (0.035, 0.25), "subwords": (0.05, 0.8)}
"""Wide bounds on the length of speech, which runs at about 0.08 s for each phoneme and 0.25 s for each subword."""
SPARE_SECONDS = 1.5
"""Room for the silence around a short text."""


class Spelling(NamedTuple):
    """A text as IDs of a layout."""

    ids: np.ndarray
    places: np.ndarray
    """(units,): where in `ids` each unit is."""


@dataclass(frozen=True)
class PlainLayout:
    """One sequence, in which the prompt's transcript runs into the text, and its tokens into the speech.

    The IDs are those of speech, EOS, the start of speech, and then the text's symbols.
    """

    codebook_size: int
    eos: int
    symbols: int
    frame_rate: float

    @property
    def start_of_speech(self) -> int:
        return self.eos + 1

    @property
    def first_symbol(self) -> int:
        return self.eos + 2

    @property
    def vocabulary_size(self) -> int:
        return self.first_symbol + self.symbols

    def spell(self, units: np.ndarray) -> Spelling:
        """The IDs of (units, 3). A word boundary or a stress has a position of its own, and all commas are one ID."""
        present = units != BLANK
        present[:, 1] &= units[:, 2] != COMMA
        return Spelling(units[present].astype(np.int32) + self.first_symbol, present.sum(axis=1).cumsum() - 1)

    def arrange(
        self, prompt_text: np.ndarray, text: np.ndarray, prompt: np.ndarray, speech: np.ndarray = NO_SPEECH
    ) -> np.ndarray:
        """One sequence of the two texts, as `spell` gives them, and their tokens."""
        return np.concatenate([prompt_text, text, [self.start_of_speech], prompt, speech]).astype(np.int64)

    def describe(self, symbols: list[str]) -> dict[str, Any]:
        """What another engine must know to build such sequences."""
        return {
            "version": 1,
            "speech_ids": self.eos,
            "end": self.eos,
            "start_of_speech": self.start_of_speech,
            "first_symbol": self.first_symbol,
            "symbols": symbols,
        }


class Valle(SpeechModel):
    """An embedding of text and speech IDs, a decoder-only Transformer, and a linear head."""

    needs_transcript = True

    def __init__(self, config: TtsConfig, codec: Codec, symbols: int) -> None:
        super().__init__(config, codec.config)
        self.layout = self._build_layout(codec, symbols)
        self.embedding, self.head = self._build_tables(codec, config.transformer.width)

    def _build_layout(self, codec: Codec, symbols: int) -> PlainLayout:
        return PlainLayout(self.codebook_size, self.eos, symbols, codec.frame_rate)

    def _build_tables(self, codec: Codec, width: int) -> tuple[nn.Embedding, nn.Linear]:
        return nn.Embedding(self.layout.vocabulary_size, width), nn.Linear(width, self.eos + 1, bias=False)

    def forward(self, ids: Tensor) -> Tensor:
        """(batch, time) IDs → (batch, time, width) states, from which `logits` predicts each next ID."""
        return self.transformer(self.embed(ids))

    def sequence(self, request: Request) -> Tensor:
        """The model's input: the prompt's transcript, the text, the start of speech, and the prompt's tokens."""
        transcript = self.layout.spell(request.prompt.units.numpy(force=True)).ids
        text = self.layout.spell(request.units.numpy(force=True)).ids
        return torch.from_numpy(self.layout.arrange(transcript, text, request.prompt.ids.numpy(force=True)))

    def frame_limits(self, request: Request) -> tuple[int, int]:
        """The frames before which EOS is forbidden, and those at which it is forced."""
        least, most = (seconds * len(request.units) for seconds in SECONDS_PER_UNIT[self.config.front_end])
        return round(least * self.layout.frame_rate), round((most + SPARE_SECONDS) * self.layout.frame_rate)

    def decode(self, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, loop: SamplingLoop) -> Decoding:
        """Continue each request's sequence until EOS."""
        prefixes, plans = [], []
        for request in requests:
            sequence = self.sequence(request)
            prefixes.append(sequence[:-1])
            plans.append(Plan(int(sequence[-1]), *self.frame_limits(request)))
        return Decoding(loop(prefixes, plans, sampling, seeds))

    def embed(self, ids: Tensor) -> Tensor:
        return self.embedding(ids)

    def embedding_table(self) -> Tensor:
        return self.embedding.weight

    def logits(self, states: Tensor) -> Tensor:
        return self.head(states)

    def output_layer(self) -> Callable[[Tensor], Tensor]:
        return partial(functional.linear, weight=self.head.weight.detach())
