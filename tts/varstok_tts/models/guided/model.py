"""The paper's model with the aids of `config.aids`. Once its tables are written out, it is still a plain Llama."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from varstok.codecs.base import Codec
from varstok.tokens import split_ids
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.models.base import Decoding, Plan, Request, SamplingLoop, Seeds, Steps
from varstok_tts.models.guided.attempts import Attempt, Ids, alignment_errors, best_attempts
from varstok_tts.models.guided.computed_tables import ComputedEmbedding, ComputedHead
from varstok_tts.models.guided.layout import JoinedLayout
from varstok_tts.models.layout import PlainLayout
from varstok_tts.models.transformer import attend_causally
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import COMMA, FULL_STOP

GUIDED_HEADS = 2
"""The first head of a guided layer attends to the phoneme that is being spoken, and the second to the next."""


class GuidedValle(Valle):
    """A `Valle` whose attention is trained to follow the text, and which checks by it that nothing was skipped."""

    def __init__(self, config: TtsConfig, codec: Codec, symbols: int) -> None:
        super().__init__(config, codec, symbols)
        self._attempts = config.aids.attempts
        self.decodes_with_blocks = self._attempts > 1
        # Only training uses these. They are saved so that it can go on from a model folder.
        width = config.transformer.width
        self.phoneme_heads = nn.ModuleList(nn.Linear(width, symbols) for _ in config.aids.phoneme_loss_layers)

    def _build_layout(self, codec: Codec, symbols: int) -> PlainLayout:
        if not self.config.aids.joined:
            return super()._build_layout(codec, symbols)
        return JoinedLayout(self.codebook_size, self.eos, symbols, codec.frame_rate)

    def _build_tables(self, codec: Codec, width: int) -> tuple[Any, Any]:
        if not self.config.aids.computed_tables:
            return super()._build_tables(codec, width)
        codebook = codec.quantizer.codebook
        return ComputedEmbedding(codebook, self.layout, width), ComputedHead(codebook, self.layout, width)

    def states_and_attention(self, ids: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The states of `forward`, and each guided layer's (batch, GUIDED_HEADS, time, time) attention logits."""
        attention = []

        def guided(layer: int, queries: Tensor, keys: Tensor, values: Tensor) -> Tensor:
            scores = (queries[:, :GUIDED_HEADS] * queries.shape[-1] ** -0.5) @ keys[:, :GUIDED_HEADS].mT
            attention.append(scores + scores.new_full(scores.shape[-2:], -torch.inf).triu(1))
            return attend_causally(layer, queries, keys, values)

        layers = range(self.config.transformer.layers)
        attend = [guided if layer in self.config.aids.guided_layers else attend_causally for layer in layers]
        return self.transformer(self.embed(ids), attend=attend), attention

    def sequence(self, request: Request) -> Tensor:
        """The input of `Valle`, but a joined layout holds only the start of a long prompt."""
        prompt = request.prompt
        if isinstance(self.layout, JoinedLayout):
            units, ids = self.layout.fit_prompt(prompt.units.numpy(force=True), prompt.ids.numpy(force=True))
            prompt = replace(prompt, ids=torch.from_numpy(ids), units=torch.from_numpy(units))
        return super().sequence(Request(request.units, prompt))

    def decode(self, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, loop: SamplingLoop) -> Decoding:
        """Sample each request to its end, and again from before any alignment error. The best attempt is spoken."""
        if self._attempts == 1:
            return super().decode(requests, sampling, seeds, loop)

        def steps() -> Steps:
            best = best_attempts(partial(self._attempt, loop, requests), self._attempts, sampling, seeds)
            yield from map(list, zip_longest(*(attempt.ids for attempt in best)))

        return Decoding(steps())

    def _attempt(
        self, loop: SamplingLoop, requests: Sequence[Request], kept: dict[int, Ids], sampling: Sampling, seeds: Seeds
    ) -> list[Attempt]:
        """Make one attempt for each row of `kept`, which holds the tokens that it goes on from."""
        prefixes, plans = [], []
        for row, ids in kept.items():
            sequence = self._continued(requests[row], ids)
            frames = sum(split_ids(each, self.codebook_size)[1] for each in ids)
            least, most = (max(0, limit - frames) for limit in self.frame_limits(requests[row]))
            prefixes.append(sequence[:-1])
            plans.append(Plan(int(sequence[-1]), least, most))
        steps = list(loop(prefixes, plans, sampling, seeds))
        return [
            self.review(requests[row], (*ids, *(token for step in steps if (token := step[column]) is not None)))
            for column, (row, ids) in enumerate(kept.items())
        ]

    @torch.inference_mode()
    def review(self, request: Request, ids: Ids) -> Attempt:
        """Find the alignment errors of sampled tokens, by following the last guided layer's attention to the text."""
        layout, sequence = self.layout, self._continued(request, ids)
        text = layout.spell(request.units.numpy(force=True)).ids
        stop = int((sequence == layout.start_of_speech).nonzero())
        _, attention = self.states_and_attention(sequence[None].to(self.device))
        here, ahead = attention[-1][0, :, -len(ids) :].float().cpu()
        # The start of speech is what the second head sees after the text's last stop.
        places = (here[:, stop - len(text) : stop] + ahead[:, stop - len(text) + 1 : stop + 1]).argmax(dim=1).numpy()
        seconds = split_ids(np.array(ids), layout.codebook_size)[1] / layout.frame_rate
        return Attempt(ids, alignment_errors(places, seconds, np.isin(text - layout.first_symbol, [COMMA, FULL_STOP])))

    def _continued(self, request: Request, ids: Ids) -> Tensor:
        return torch.cat([self.sequence(request), torch.tensor(ids, dtype=torch.long)])

    def plain_blocks(self) -> list[nn.Module]:
        guided = self.config.aids.guided_layers
        return [block for layer, block in enumerate(self.transformer.blocks) if layer not in guided]

    def with_one_attempt(self) -> Self:
        model = copy(self)
        model._attempts = 1
        return model
