"""The small preset's model. Each position is told which phoneme it is in, so no alignment has to be learned."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial

import numpy as np
import torch
from torch import Tensor

from varstok.codecs.base import Codec
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.models.base import Decoding, Plan, Request, SamplingLoop, Seeds, SpeechModel
from varstok_tts.models.duration.factored_tokens import FactoredTokens
from varstok_tts.models.duration.predictor import DurationPredictor
from varstok_tts.text.front_end import BLANK, FULL_STOP, is_pause

PHRASE_SPREAD, WORD_SPREAD, PAUSE_SPREAD = 0.035, 0.06, 0.2
"""How much the log of a length varies with the seed. They were tuned."""
QUESTION_STRENGTH = 1.4
"""Questions are so rare in training that, at their learned strength, the likeliest tokens often still fall."""


class DurationModel(SpeechModel):
    """A Transformer that continues the prompt's tokens, conditioned on the phoneme at each token's frame.

    The prompt has no such conditioning, so it needs no transcript and its words cannot leak.
    """

    needs_transcript = False
    repeats_prefixes = True
    prompt_seconds = 6.0  # it reads three, but the speaker embedding gains from the rest

    def __init__(self, config: TtsConfig, codec: Codec, symbols: int) -> None:
        super().__init__(config, codec.config)
        assert config.duration_predictor
        self.prompt_tokens = config.duration_predictor.prompt_tokens
        self.tokens = FactoredTokens(codec.quantizer.codebook, self.max_span, config.transformer.width)
        self.duration_predictor = DurationPredictor(config.duration_predictor, symbols, config.transformer.width)

    def fit_prompt(self, ids: Tensor) -> Tensor:
        """A prompt's tokens, cut or repeated to the one length that prompts have."""
        return ids.long()[torch.arange(self.prompt_tokens) % len(ids)]

    def plan(self, request: Request, stretch_seed: Sequence[int] | None) -> tuple[Plan, Tensor]:
        """The model's input, a timeline of the phonemes, and the (units, 2) frames at which each starts and ends.

        With no seed, each phoneme has its expected length.
        """
        units, stretch = _between_stops(request.units), torch.ones(1)
        if stretch_seed is not None:
            stretch = _stretches(units, np.random.default_rng([*stretch_seed, 1]))
        device = self.duration_predictor.symbols.weight.device
        encoded = self.duration_predictor.encode(units.to(device), QUESTION_STRENGTH)
        lengths = self.duration_predictor.lengths(encoded, request.prompt.pace, stretch.to(device))
        frames = int(lengths.sum())
        timeline = self.duration_predictor(encoded, lengths, torch.arange(frames, device=device))
        return Plan(self.eos, frames, frames, timeline), _spans(request.units, lengths.cpu())

    def decode(self, requests: Sequence[Request], sampling: Sampling, seeds: Seeds, loop: SamplingLoop) -> Decoding:
        """Predict each phoneme's length, and then sample tokens after the prompt until those frames are filled."""
        prefixes = [self.fit_prompt(request.prompt.ids) for request in requests]
        varies = self.config.reads_punctuation and sampling.temperature > 0
        with self.engine.prefilling(prefixes) if self.engine else nullcontext():
            timed = [self.plan(each, seed if varies else None) for each, seed in zip(requests, seeds, strict=True)]
        return Decoding(loop(prefixes, [plan for plan, _ in timed], sampling, seeds), [spans for _, spans in timed])

    def offload_to_cpu(self) -> None:
        self.duration_predictor.cpu()  # a few small operations, of a new shape for each sentence

    def embed(self, ids: Tensor) -> Tensor:
        return self.tokens.embed(ids, self.tokens.tables())

    def embedding_table(self) -> Tensor:
        return self.embed(torch.arange(self.eos + 1, device=self.device))

    def logits(self, states: Tensor) -> Tensor:
        return self.tokens.logits(states, self.tokens.tables())

    def output_layer(self) -> Callable[[Tensor], Tensor]:
        return partial(self.tokens.logits, tables=self.tokens.tables())


def _between_stops(units: Tensor) -> Tensor:
    """The text as in training: after a full stop, and ending in its own punctuation or another full stop."""
    spoken = (~is_pause(units)).nonzero()[:, 0]
    first, stop = (int(spoken[0]), int(spoken[-1]) + 1) if len(spoken) else (0, 0)
    full_stop = units.new_tensor([[BLANK, BLANK, FULL_STOP]])
    return torch.cat([full_stop, units[first:stop], torch.cat([units[stop:], full_stop])[:1]])


def _stretches(units: Tensor, random: np.random.Generator) -> Tensor:
    """(units,) factors near 1 for the lengths. A reader varies whole phrases and words, and pauses most of all."""
    pauses = is_pause(units).numpy()
    phrases, words = pauses.cumsum(), (pauses | (units[:, 0] != BLANK).numpy()).cumsum()
    noise = random.normal(size=(2, len(units) + 1)).clip(-2, 2)
    logs = PHRASE_SPREAD * noise[0, phrases] + np.where(pauses, PAUSE_SPREAD, WORD_SPREAD) * noise[1, words]
    return torch.from_numpy(logs).float().exp()


def _spans(units: Tensor, lengths: Tensor) -> Tensor:
    """Each unit's span, from the lengths of `_between_stops(units)`. A pause at either end gets that of the stop."""
    leading_pauses = int(is_pause(units).long().cumprod(0).sum())
    places = (torch.arange(len(units)) - leading_pauses + 1).clamp(0, len(lengths) - 1)
    ends = lengths.cumsum(0)
    return torch.stack([ends - lengths, ends], dim=1)[places]
