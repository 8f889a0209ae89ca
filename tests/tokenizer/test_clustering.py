import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from varstok import VarstokError, cluster
from varstok.clustering import cluster_batch, parallel, pool, sequential
from varstok.clustering.algorithm1 import algorithm1
from varstok.config import ClusteringConfig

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
        assert in_parallel(frames[None], case) == [expected], case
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
    assert [clip[clip > 0].tolist() for clip in together] == [cluster(clip).tolist() for clip in frames]


def in_parallel(frames, settings, lengths=None):
    config = ClusteringConfig(**settings)
    rows = parallel.cluster_in_parallel(frames, config, lengths, config.threshold)
    return [row[row > 0].tolist() for row in rows.cpu()]


@given(st.lists(st.integers(0, 60), min_size=1, max_size=4), st.integers(0, 999), SETTINGS, st.booleans())
def test_parallel_rounds_give_each_clip_of_a_padded_batch_its_own_clusters(lengths, seed, settings, fixed):
    settings = settings | {"variant": "fixed"} if fixed else settings
    frames = torch.full((len(lengths), 60, 8), torch.nan)
    for row, length in enumerate(lengths):
        frames[row, :length] = drifting_frames(60, seed + row)[:length]
    expected = [cluster(clip[:length], **settings).tolist() for clip, length in zip(frames, lengths, strict=True)]
    assert in_parallel(frames, settings, torch.tensor(lengths)) == expected


@pytest.mark.parametrize("threshold", [0.6, 0.8, 0.95])
def test_the_rounds_that_a_cuda_graph_holds_are_enough_for_speech_and_for_silence(tts, speech, threshold, monkeypatch):
    monkeypatch.setattr(parallel, "is_capturing", lambda: True)
    with torch.no_grad():
        frames = torch.cat([tts.tokenizer.codec.embed(speech)[0][:672], torch.ones(96, 8)]).view(8, 96, 8)
    assert in_parallel(frames, {"threshold": threshold}) == [cluster(clip, threshold).tolist() for clip in frames]


@pytest.mark.parametrize(
    ("length", "span", "expected"), [(10, 4, [4, 4, 2]), (6, 2, [2] * 3), (2, 4, [2]), (1, 1, [1])]
)
@pytest.mark.parametrize("threshold", [0, 1])
def test_fixed_clusters_all_have_the_longest_span_but_for_the_last(length, span, expected, threshold):
    assert cluster(drifting_frames(length), threshold, span, variant="fixed").tolist() == expected


def test_clusters_grow_across_the_edges_of_windows():
    """Runs of three identical frames, each unlike the next, are found wherever the windows' edges fall."""
    runs = sequential.WHOLE_FRAMES // 3 + 67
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
