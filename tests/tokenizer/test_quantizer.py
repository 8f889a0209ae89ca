import json

import numpy as np
import pytest
import torch

from varstok import VariableRateQuantizer, VarstokError, cluster
from varstok.clustering import pool


@pytest.fixture
def quantizer():
    torch.manual_seed(0)
    return VariableRateQuantizer(4, codebook_size=16, max_span=1, decay=0.8)


def test_the_nearest_code_is_chosen(quantizer):
    vectors = torch.randn(600, 4)
    assert torch.equal(quantizer.encode(vectors), torch.cdist(vectors, quantizer.codebook).argmin(dim=1))


def test_frames_become_the_code_of_their_cluster_and_its_duration_is_in_the_id():
    torch.manual_seed(0)
    quantizer, frames = VariableRateQuantizer(4, codebook_size=16, threshold=0.5).eval(), torch.randn(40, 4)
    durations = cluster(frames, threshold=0.5)
    codes, count = quantizer.encode(pool(frames, durations)), len(durations)
    padded = torch.cat([frames, torch.full((9, 4), torch.nan)])
    quantized = quantizer(torch.stack([padded, torch.randn(49, 4)]), lengths=[40, 0])
    assert durations.max() > 1 and quantized.counts.tolist() == [count, 0]
    assert quantized.ids[0].tolist() == ((durations - 1) * 16 + codes).tolist() + [-1] * (49 - count)
    assert torch.equal(quantized.frames[0, :40], quantizer.codebook[codes].repeat_interleave(durations, dim=0))
    assert not quantized.frames[0, 40:].any() and not quantized.frames[1].any()
    torch.testing.assert_close(
        quantized.commitment, (pool(frames, durations) - quantizer.codebook[codes]).square().mean()
    )


def test_gradients_pass_straight_through_and_evaluation_learns_nothing():
    quantizer, frames = VariableRateQuantizer(4, threshold=0.5).eval(), torch.randn(1, 50, 4, requires_grad=True)
    before, quantized = quantizer.codebook.clone(), quantizer(frames, lengths=[45])
    quantized.frames.sum().backward()
    torch.testing.assert_close(frames.grad[0, :, 0], (torch.arange(50) < 45).float())
    assert torch.equal(quantizer.codebook, before)


def test_padding_teaches_the_codebook_nothing(quantizer):
    for _ in range(30):
        quantizer(torch.cat([torch.randn(2, 100, 4) + 50, torch.zeros(2, 100, 4)], dim=1), lengths=[100, 60])
    assert quantizer.codebook.min() > 40 and float(quantizer.counts.sum()) == pytest.approx(160, rel=0.05)


def test_dead_codes_are_revived_where_the_input_has_moved(quantizer):
    quantizer(torch.randn(1, 256, 4))
    for _ in range(60):
        quantized = quantizer(torch.randn(1, 256, 4) + 50)
    assert len(quantized.ids.unique()) == 16 and quantizer.usage == 1 and quantized.commitment < 0.5


def test_a_batch_that_is_not_finite_leaves_the_codebook_alone(quantizer):
    quantizer(torch.randn(1, 256, 4))
    before = quantizer.codebook.clone()
    quantizer(torch.full((1, 256, 4), torch.nan))
    assert torch.equal(quantizer.codebook, before)


@pytest.mark.parametrize(
    ("shape", "lengths", "message"),
    [((5, 4), None, "shape"), ((1, 4, 5), None, "shape"), ((2, 5, 4), [5], "lengths"), ((1, 5, 4), [6], "lengths")],
)
def test_bad_input_is_refused(quantizer, shape, lengths, message):
    with pytest.raises(VarstokError, match=message):
        quantizer(torch.zeros(shape), lengths)


def test_the_layer_gives_the_authors_segmentations_padded_or_not(shared):
    arrays = np.load(shared / "reference/clustering.frames.npz")
    cases = [json.loads(line) for line in (shared / "reference/clustering.cases.jsonl").read_text().splitlines()]
    assert len(cases) == 100
    for case in cases:
        frames, expected = torch.from_numpy(arrays[case.pop("frames")]), case.pop("durations")
        layer = VariableRateQuantizer(frames.shape[1], codebook_size=8, **case).eval()
        # Padding that repeats the clip would change every density if it were seen.
        longer = torch.cat([frames, frames.flip(0)[:20]])
        alone, padded = layer(frames[None]), layer(torch.stack([longer, longer]), [len(frames), len(longer)])
        for quantized in (alone, padded):
            assert quantized.durations[0, : quantized.counts[0]].tolist() == expected, case
        assert torch.equal(alone.ids[0, : len(expected)], padded.ids[0, : len(expected)])
