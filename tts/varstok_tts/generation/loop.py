"""The sampling loop: tokens from a model, for one request or a batch."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from varstok.tokens import split_ids
from varstok_tts.config import Sampling
from varstok_tts.generation.sampling import ForcedEos, LogitFilter, NoEarlyEos, NoLoop, Progress, draw
from varstok_tts.generation.static_generator import StaticGenerator
from varstok_tts.generation.torch_steps import TorchSteps
from varstok_tts.models.base import Decoding, Plan, Request, Seeds, SpeechModel, Steps


class _Row:
    """The state of one request in `sample_on_host`."""

    def __init__(self, model: SpeechModel, plan: Plan, sampling: Sampling, seed: Sequence[int]) -> None:
        self._model, self._sampling = model, sampling
        self._timeline = None if plan.timeline is None else plan.timeline.float().numpy(force=True)
        self._random = np.random.default_rng(seed)
        self._filters: list[LogitFilter] = [NoLoop(), NoEarlyEos(plan.min_frames), ForcedEos(plan.max_frames)]
        self._progress = Progress()
        self.previous = plan.first_input
        self._ended = False

    def conditioning(self) -> np.ndarray:
        """The length regulator's vector for the frame at which the next token starts."""
        assert self._timeline is not None
        return self._timeline[min(self._progress.frames, len(self._timeline) - 1)]

    def choose(self, logits: np.ndarray) -> int | None:
        """Filter the logits and draw the next token, or give None from EOS on."""
        if not self._ended:
            for logit_filter in self._filters:
                logit_filter(logits, self._progress)
            token = draw(logits, self._sampling, self._random)
            self._ended = token == self._model.eos
        if self._ended:
            return None
        self.previous = token
        self._progress.ids.append(token)
        _, duration = split_ids(token, self._model.codebook_size)
        self._progress.frames += duration
        return token


def decode(model: SpeechModel, requests: Sequence[Request], sampling: Sampling, seeds: Seeds) -> Decoding:
    """The model's own decoding of `requests`, with the sampling loop that suits its device."""
    with torch.inference_mode():
        return model.decode(requests, sampling, seeds, partial(_sample, model))


def generate(model: SpeechModel, requests: Sequence[Request], sampling: Sampling, seeds: Seeds) -> Steps:
    """The tokens of `decode`. No work is done until the first is asked for."""
    yield from decode(model, requests, sampling, seeds).steps


def _sample(model: SpeechModel, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds) -> Steps:
    """Sample with the loop that `accelerate` gave the model, or else with the one that suits its device."""
    if model.generator:
        yield from model.generator(prefixes, plans, sampling, seeds)
    elif model.device.type == "cpu":
        yield from sample_on_host(model, prefixes, plans, sampling, seeds)
    else:  # not accelerated, as in training, so its weights may have changed since the last call
        yield from StaticGenerator(model, "float32")(prefixes, plans, sampling, seeds)


def sample_on_host(
    model: SpeechModel, prefixes: list[Tensor], plans: list[Plan], sampling: Sampling, seeds: Seeds
) -> Steps:
    """The plain sampling loop. `StaticGenerator` gives the same tokens on a GPU.

    After a prefill with each row's prefix, it repeats: one step of the model, logit filters that forbid loops and an
    early or late EOS, and a seeded draw. It yields each step's tokens, with None for a row that has drawn its EOS.
    Only a model with a duration predictor has a `timeline`, and so any conditioning.
    """
    steps = max(plan.max_frames for plan in plans) + 1  # every token lasts a frame or more
    step = model.engine(prefixes, steps) if model.engine else TorchSteps(model, prefixes, steps)
    rows = [_Row(model, plan, sampling, seed) for plan, seed in zip(plans, seeds, strict=True)]
    while True:
        conditioning = None if plans[0].timeline is None else np.array([row.conditioning() for row in rows])
        logits = step([row.previous for row in rows], conditioning)
        tokens = [row.choose(logits[number]) for number, row in enumerate(rows)]
        if tokens.count(None) == len(rows):
            return
        yield tokens
