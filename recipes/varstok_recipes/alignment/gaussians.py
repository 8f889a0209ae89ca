"""A first alignment of transcripts to audio, by Gaussians trained from a flat start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from varstok.codecs.source_filter.networks.voice import activity, averages, relative, voicing
from varstok.codecs.source_filter.signal.layout import ENVELOPE, ENVELOPE_POINTS
from varstok.errors import VarstokError
from varstok_recipes.alignment.forced_alignment import PHONE_STATES, SILENCE, align, fits, state_chain, without_pauses
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, Record, cached_records

METHOD = "gaussian alignment 1"
TRAINING_CLIPS = 800
CEPSTRA = 14
CONTEXT = 3
PLAIN_PASSES, PROJECTED_PASSES = 7, 4
PROJECTED_SIZE = 32
PAUSE_COST = 20.0
"""What a silence between words costs beside the Gaussians' scores."""
SILENCE_KINDS = 3
PRIOR_FRAMES = 10.0
"""Each state counts this many frames of the overall mean, so that a rare one stays near it."""


def corpus_alignments(caches: Caches, utterances: Sequence[Utterance], features: Cached, units: Cached) -> Cached:
    """Each record holds `states`, the (time,) phone state of each frame."""
    usable = [each for each in utterances if each.id in features.records and each.id in units.records]

    def train() -> _Gaussians | None:
        sample = usable[:: math.ceil(len(usable) / TRAINING_CLIPS)]
        return _train([_clip(features.records[each.id], units.records[each.id]) for each in sample])

    return cached_records(caches, "alignments", METHOD, usable, _states, (features, units), train)


def _clip(features: Record, transcript: Record) -> tuple[Tensor, Tensor]:
    return features["features"].float(), without_pauses(transcript["units"])


def _states(model: "_Gaussians | None", utterance: Utterance, features: Record, transcript: Record) -> Record:
    if model is None:
        raise VarstokError("no transcript of the corpus fits its audio")
    frames, spoken = _clip(features, transcript)
    return {"states": align(model.scores(_observations(frames)), spoken, PAUSE_COST).states.byte()}


@dataclass(frozen=True)
class _Gaussians:
    """A diagonal Gaussian for each state. Silence, which may be hush, room tone or breath, has some more."""

    projection: Tensor
    means: Tensor
    variances: Tensor

    @classmethod
    def fit(cls, observations: Tensor, states: Tensor, projection: Tensor) -> "_Gaussians":
        level = observations[:, CONTEXT * (CEPSTRA + 1)]
        kind = ((level - level[states == SILENCE].mean()) / 4 + SILENCE_KINDS / 2).nan_to_num().long()
        kind = kind.clamp(0, SILENCE_KINDS - 1)
        classes = torch.where((states == SILENCE) & (kind > 0), PHONE_STATES - 1 + kind, states)
        values = observations @ projection
        means = _class_means(values, classes)
        return cls(projection, means, (_class_means(values.square(), classes) - means.square()).clamp(min=1e-4))

    def scores(self, observations: Tensor) -> Tensor:
        values = observations @ self.projection
        constant = (self.means.square() / self.variances + self.variances.log()).sum(dim=1)
        scores = values @ (self.means / self.variances).T - (values.square() @ (1 / self.variances).T + constant) / 2
        scores[:, SILENCE] = torch.maximum(scores[:, SILENCE], scores[:, PHONE_STATES:].amax(dim=1))
        return scores[:, :PHONE_STATES]


def _train(clips: list[tuple[Tensor, Tensor]]) -> _Gaussians | None:
    clips = [(frames, units) for frames, units in clips if fits(units, frames)]
    if not clips:
        return None
    observed = [_observations(frames) for frames, _ in clips]
    joined = torch.cat(observed)
    states = torch.cat([_even_states(*clip) for clip in clips])
    projection = _with_deltas()
    for number in range(PLAIN_PASSES + PROJECTED_PASSES):
        if number == PLAIN_PASSES:
            projection = _discriminants(joined, states)
        model = _Gaussians.fit(joined, states, projection)
        pairs = zip(observed, clips, strict=True)
        states = torch.cat([align(model.scores(each), units, PAUSE_COST).states for each, (_, units) in pairs])
    return model


def _observations(features: Tensor) -> Tensor:
    """Cepstra and voicing, with those of the frames around: (time, (2 · CONTEXT + 1) · (CEPSTRA + 1))."""
    points = (torch.arange(ENVELOPE_POINTS)[:, None] + 0.5) / ENVELOPE_POINTS
    cosines = torch.cos(math.pi * points * torch.arange(CEPSTRA)) / math.sqrt(ENVELOPE_POINTS)
    # Voicing is nearly binary; a ripple keeps its variance from collapsing.
    voiced = voicing(features) + 0.3 * torch.sin(2.4 * torch.arange(len(features)))[:, None]
    frames = torch.cat([relative(features, averages(features))[:, ENVELOPE] @ cosines, voiced], dim=1)
    around = (torch.arange(len(frames))[:, None] + torch.arange(-CONTEXT, CONTEXT + 1)).clamp(0, len(frames) - 1)
    return frames[around].flatten(1)


def _with_deltas() -> Tensor:
    taps = torch.tensor([[0, 0, 0, 1, 0, 0, 0], [0, -1, -1, 0, 1, 1, 0], [0, 1, 0, -2, 0, 1, 0]], dtype=torch.float32)
    return torch.kron(taps.T.contiguous(), torch.eye(CEPSTRA + 1))


def _even_states(features: Tensor, units: Tensor) -> Tensor:
    """The flat start: quiet frames are silence, and the others are shared evenly among the sounds."""
    chain = state_chain(units).states
    spoken = chain[chain != SILENCE]
    active = activity(features)[:, 0] > 0.1
    place = (active.cumsum(0) - 1).clamp(min=0) * len(spoken) // active.sum().clamp(min=1)
    return torch.where(active, spoken[place], SILENCE)


def _class_means(values: Tensor, classes: Tensor) -> Tensor:
    """Rare classes are drawn towards the overall mean."""
    count = PHONE_STATES + SILENCE_KINDS - 1
    sums = (PRIOR_FRAMES * values.mean(dim=0)).repeat(count, 1).index_add_(0, classes, values)
    return sums / (classes.bincount(minlength=count)[:, None] + PRIOR_FRAMES)


def _discriminants(observations: Tensor, states: Tensor) -> Tensor:
    """Linear discriminant analysis: the directions that best tell the states apart."""
    centres = _class_means(observations, states)[states]
    spread, axes = torch.linalg.eigh((observations - centres).T.cov())
    whiten = axes / (spread + 1e-3).sqrt()
    return whiten @ torch.linalg.eigh(whiten.T @ centres.T.cov() @ whiten).eigenvectors[:, -PROJECTED_SIZE:]
