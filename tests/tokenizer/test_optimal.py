import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.nn import functional

from varstok import VariableRateQuantizer, cluster
from varstok.clustering import cluster_batch, optimal
from varstok.config import ClusteringConfig

THRESHOLDS = st.sampled_from([0.0, 0.5, 0.8, 0.95, 1.0])


def drifting_frames(*shape, seed):
    noise = torch.randn(*shape[:-2], shape[-2] + 2, shape[-1], generator=torch.Generator().manual_seed(seed))
    return noise.unfold(-2, 3, 1).mean(-1)


def segmentations(length, max_span):
    if not length:
        yield []
    for first in range(1, min(length, max_span) + 1):
        yield from ([first, *rest] for rest in segmentations(length - first, max_span))


def pooling_cost(frames, durations, threshold):
    spans = functional.normalize(frames, dim=1).split(durations)
    return sum(
        float((1 - functional.cosine_similarity(each, each.mean(0)[None])).sum()) + 1 - threshold for each in spans
    )


@given(st.integers(1, 8), st.integers(1, 9), THRESHOLDS, st.integers(0, 999))
def test_no_segmentation_pools_more_cheaply(length, max_span, threshold, seed):
    frames = drifting_frames(length, 3, seed=seed)
    found = cluster(frames, threshold, max_span, variant="optimal").tolist()
    every = list(segmentations(length, max_span))
    assert found in every
    assert pooling_cost(frames, found, threshold) <= min(pooling_cost(frames, each, threshold) for each in every) + 1e-5


@given(
    st.lists(st.integers(0, 9), min_size=1, max_size=3),
    st.integers(2, 5),
    THRESHOLDS,
    st.booleans(),
    st.integers(0, 999),
)
def test_no_segmentation_of_a_padded_clip_is_quantized_more_cheaply(lengths, max_span, threshold, unit_length, seed):
    torch.manual_seed(seed)
    layer = VariableRateQuantizer(3, 12, max_span, threshold, variant="optimal", unit_length=unit_length).eval()
    frames = drifting_frames(len(lengths), 9, 3, seed=seed)
    frames[torch.arange(9) >= torch.tensor(lengths)[:, None]] = torch.nan

    def costs(clips, quantized):
        errors = 1 - functional.cosine_similarity(clips, quantized.frames, dim=2)
        return errors.nansum(1) + (1 - threshold) * quantized.counts

    quantized = layer(frames, lengths)
    assert quantized.durations.sum(1).tolist() == lengths
    for clip, length, found in zip(frames, lengths, costs(frames, quantized), strict=True):
        every = [each + [0] * (9 - len(each)) for each in segmentations(length, max_span)]
        clips = clip.expand(len(every), -1, -1)
        assert found <= costs(clips, layer(clips, [length] * len(every), durations=every)).min() + 1e-5


@pytest.mark.parametrize("max_span", [2, 4, 40])
def test_a_long_clip_costs_what_the_plain_recurrence_finds_whatever_the_blocks(max_span, monkeypatch):
    frames, codebook = drifting_frames(1, 700, 4, seed=1), drifting_frames(50, 4, seed=2)
    errors = optimal.span_errors(frames, max_span, codebook)
    monkeypatch.setattr(optimal, "CPU_BLOCK_FRAMES", 13)
    torch.testing.assert_close(optimal.span_errors(frames, max_span, codebook), errors)
    rows, best = errors[0].tolist(), [0.0]
    for row in rows:
        best.append(min(best[-span] + row[-span] for span in range(1, min(max_span, len(best)) + 1)) + 0.5)
    durations = optimal.cheapest_durations(errors, 0.5)
    durations = durations[durations > 0]
    spans = zip(durations.cumsum(0).tolist(), durations.tolist(), strict=True)
    assert sum(rows[end - 1][-span] + 0.5 for end, span in spans) == pytest.approx(best[-1], abs=1e-4)


def test_ties_in_silence_fall_alike_alone_and_in_a_batch():
    config, lengths = ClusteringConfig(variant="optimal"), [3, 50, 201]
    rows = cluster_batch(torch.ones(3, 300, 8), config, torch.tensor(lengths))
    assert [row[row > 0].tolist() for row in rows] == [
        cluster(torch.ones(length, 8), variant="optimal").tolist() for length in lengths
    ]
    assert rows.count_nonzero(1).tolist() == [1, 13, 51]


def test_nothing_is_read_back_from_a_device():
    frames, lengths = torch.empty(2, 96, 8, device="meta"), torch.empty(2, dtype=torch.long, device="meta")
    errors = torch.empty(2, 96, 4, device="meta")
    assert optimal.cheapest_durations(errors, frames.mean(), lengths).shape == (2, 96)


def test_the_layer_learns_its_codebook():
    torch.manual_seed(0)
    layer = VariableRateQuantizer(8, 5, threshold=0.8, variant="optimal", decay=0.5, unit_length=True)
    for _ in range(20):
        frames = torch.eye(8)[torch.randperm(60) % 5].repeat_interleave(3, 0)[None] + torch.randn(1, 180, 8) / 50
        quantized = layer(frames)
    assert functional.cosine_similarity(frames, quantized.frames, dim=2).min() > 0.95
    assert quantized.counts <= 60
