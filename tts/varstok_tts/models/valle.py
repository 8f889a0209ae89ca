"""The paper's model, after VALL-E: text, then speech, in one sequence. It speaks by continuing the prompt."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from varstok.codecs.base import Codec
from varstok_tts.config import TtsConfig
from varstok_tts.models.base import Plan, Request, SpeechModel
from varstok_tts.models.computed_tables import ComputedEmbedding, ComputedHead
from varstok_tts.models.layouts import JoinedLayout, PlainLayout
from varstok_tts.models.transformer import attend_causally

# Speech runs at about 0.08 s for each phoneme and 0.25 s for each subword.
SECONDS_PER_UNIT = {"phonemes": (0.035, 0.25), "subwords": (0.05, 0.8)}
SPARE_SECONDS = 1.5
GUIDED_HEADS = 2
"""The first head of a guided layer looks at the sound that is being spoken, and the second at the next."""


class Valle(SpeechModel):
    """With any of `config.aids`, it is still a plain Llama once its tables are written out."""

    needs_transcript = True
    embedding: nn.Embedding | ComputedEmbedding
    head: nn.Linear | ComputedHead

    def __init__(self, config: TtsConfig, codec: Codec, symbols: int) -> None:
        super().__init__(config, codec.config)
        aids, width = config.aids, config.transformer.width
        kind = JoinedLayout if aids.joined else PlainLayout
        self.layout = kind(self.codebook_size, self.end, symbols, codec.frame_rate)
        if aids.computed_tables:
            self.embedding = ComputedEmbedding(codec.quantizer.codebook, self.layout, width)
            self.head = ComputedHead(codec.quantizer.codebook, self.layout, width)
        else:
            self.embedding = nn.Embedding(self.layout.vocabulary_size, width)
            self.head = nn.Linear(width, self.end + 1, bias=False)
        # Only training uses these. They are saved so that it can go on from a model folder.
        self.phoneme_heads = nn.ModuleList(nn.Linear(width, symbols) for _ in aids.phoneme_loss_layers)

    def sequence(self, request: Request) -> Tensor:
        """All the IDs that the model reads before it speaks."""
        prompt_units, prompt = self.layout.fit_prompt(
            *(_array(each) for each in (request.prompt_units, request.prompt_ids))
        )
        texts = [self.layout.spell(units).ids for units in (prompt_units, _array(request.units))]
        return torch.from_numpy(self.layout.arrange(texts[0], texts[1], prompt, np.array(request.said, np.int64)))

    def prefix(self, request: Request) -> Tensor:
        return self.sequence(request)[:-1]

    def plan(self, request: Request) -> Plan:
        least, most = (seconds * len(request.units) for seconds in SECONDS_PER_UNIT[self.config.front_end])
        said = sum(token // self.codebook_size + 1 for token in request.said)
        limits = (max(0, round(each * self.layout.frame_rate) - said) for each in (least, most + SPARE_SECONDS))
        return Plan(int(self.sequence(request)[-1]), next(limits), next(limits))

    def embed(self, ids: Tensor) -> Tensor:
        return self.embedding(ids)

    def embedding_table(self) -> Tensor:
        return self.embedding.weight

    def logits(self, states: Tensor) -> Tensor:
        return self.head(states)

    def output_layer(self) -> Callable[[Tensor], Tensor]:
        return partial(functional.linear, weight=self.head.weight.detach())

    def read(self, ids: Tensor) -> tuple[Tensor, list[Tensor]]:
        """(batch, time) → the states, and each guided layer's (batch, GUIDED_HEADS, time, time) attention logits."""
        attention = []

        def guided(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
            scores = (queries[:, :GUIDED_HEADS] * queries.shape[-1] ** -0.5) @ keys[:, :GUIDED_HEADS].mT
            attention.append(scores + scores.new_full(scores.shape[-2:], -torch.inf).triu(1))
            return attend_causally(layer, queries, keys, values)

        layers = range(self.config.transformer.layers)
        attend = [guided if layer in self.config.aids.guided_layers else attend_causally for layer in layers]
        return self.transformer(self.embed(ids), attend=attend), attention


def _array(tensor: Tensor) -> np.ndarray:
    return tensor.numpy(force=True)
