import pytest
import torch

from varstok_tts.models.duration import FactoredTokens


@pytest.fixture
def tokens():
    torch.manual_seed(0)
    return FactoredTokens(torch.randn(64, 8), max_span=4, width=32)


def test_the_training_loss_is_that_of_the_logits_that_are_sampled(tokens):
    states, ids = torch.randn(50, 32), torch.randint(256, (50,))
    with torch.no_grad():
        expected = torch.nn.functional.cross_entropy(tokens.logits(states, tokens.tables()), ids)
        torch.testing.assert_close(tokens.cross_entropy(states, ids, tokens.tables()), expected)


def test_an_offset_that_all_keys_share_does_not_spoil_mixed_precision(tokens):
    states, ids = torch.randn(50, 32), torch.randint(256, (50,))
    exact = tokens.cross_entropy(states, ids, tokens.tables()).item()
    tokens.key_offsets.data += 1000
    with torch.autocast("cpu", torch.bfloat16):
        assert tokens.cross_entropy(states, ids, tokens.tables()).item() == pytest.approx(exact, abs=0.02)
