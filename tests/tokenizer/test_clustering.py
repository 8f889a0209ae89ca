import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError, cluster, clustering
from varstok.clustering import cluster_batch, pool
from varstok.config import ClusteringConfig
from varstok_eval.benchmark.algorithm1 import algorithm1

SETTINGS = st.fixed_dictionaries(
    {
        "threshold": st.sampled_from([0.0, 0.3, 0.6, 0.7, 0.8, 0.95, 1.0]),
        "max_span": st.integers(1, 9),
        "neighbors": st.integers(1, 12),
        "penalty": st.sampled_from([0.0, 0.2, 1.0]),
        "variant": st.sampled_from(["paper", "released"]),
    }
)


def drifting_frames(length, seed=0, features=8):
    """Frames that resemble their neighbours in time, as speech does."""
    noise = torch.randn(length + 3, features, generator=torch.Generator().manual_seed(seed))
    return noise.unfold(0, 4, 1).mean(-1)


def test_the_authors_cases_match_exactly(shared):
    arrays = np.load(shared / "reference/clustering.frames.npz")
    cases = [json.loads(line) for line in (shared / "reference/clustering.cases.jsonl").read_text().splitlines()]
    assert len(cases) == 100
    for case in cases:
        frames, expected = torch.from_numpy(arrays[case.pop("frames")]), case.pop("durations")
        assert cluster(frames, **case).tolist() == expected, case
        assert algorithm1(frames, **case)[1].tolist() == expected, case


@given(st.integers(1, 110), st.integers(0, 999), st.sampled_from([8, 64]), SETTINGS)
def test_clusters_and_means_are_those_of_algorithm_1(length, seed, features, settings):
    frames = drifting_frames(length, seed, features)
    means, expected = algorithm1(frames, **settings)
    durations = cluster(frames, **settings)
    assert durations.tolist() == expected.tolist()
    torch.testing.assert_close(pool(frames, durations), means)


@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(-1, 1)), min_size=1, max_size=40), SETTINGS)
def test_repeated_and_zero_frames_are_each_covered_once_within_the_span(rows, settings):
    durations = cluster(torch.tensor(rows), **settings)
    assert durations.dtype == torch.long
    assert durations.sum() == len(rows)
    assert 1 <= durations.min() <= durations.max() <= settings["max_span"]


def test_a_batch_under_autocast_equals_its_clips_alone():
    frames = torch.stack([drifting_frames(225, seed, 64) for seed in range(20)])
    with torch.autocast("cpu", torch.bfloat16):
        together = cluster_batch(frames, ClusteringConfig())
    assert [clip.tolist() for clip in together] == [cluster(clip).tolist() for clip in frames]


def test_clusters_grow_across_the_edges_of_windows():
    """Runs of three identical frames, each unlike the next, are found wherever the windows' edges fall."""
    runs = clustering.WHOLE_FRAMES // 3 + 67
    frames = torch.eye(5)[torch.arange(runs) % 5].repeat_interleave(3, 0)
    assert cluster(frames, penalty=0).tolist() == [3] * runs


def test_twenty_minutes_of_frames_keep_the_rate_of_ten_seconds():
    frames = drifting_frames(90_000)  # all pairs would take 32 GB
    durations = cluster(frames)
    assert durations.sum() == len(frames)
    assert len(durations) == pytest.approx(120 * len(cluster(frames[:750])), rel=0.1)


def test_pooling_shares_the_gradient_among_a_clusters_frames():
    frames = torch.randn(6, 2, requires_grad=True)
    pool(frames, torch.tensor([1, 4, 1])).sum().backward()
    assert frames.grad[:, 0].tolist() == [1, 0.25, 0.25, 0.25, 0.25, 1]


@pytest.mark.parametrize(
    ("frames", "settings", "message"),
    [
        (torch.ones(5), {}, "shape"),
        (torch.tensor([[1.0], [torch.nan]]), {}, "NaN"),
        (torch.ones(5, 2), {"max_span": 0}, "max_span"),
        (torch.ones(5, 2), {"threshold": float("nan")}, "threshold"),
        (torch.ones(5, 2), {"variant": "other"}, "variant"),
    ],
)
def test_bad_arguments_are_refused(frames, settings, message):
    with pytest.raises(VarstokError, match=message):
        cluster(frames, **settings)
