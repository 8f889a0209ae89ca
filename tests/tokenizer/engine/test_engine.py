import sys

import pytest
import torch
from torch import nn

from varstok.codecs.convnext import ConvNext
from varstok.codecs.waveform.decoder import ConvNeXtBlock
from varstok.config import WaveformConfig
from varstok.engine.session import OnEngine


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return tmp_path / "varstok" / "graphs"


def scrambled(network):
    torch.manual_seed(0)
    for weight in network.requires_grad_(False).parameters():
        weight.add_(0.1 * torch.randn_like(weight))
    return network.eval()


def agrees(network):
    rows = torch.randn(3, 8)
    return torch.allclose(OnEngine(network, "float32")(rows), network(rows), atol=1e-5)


@pytest.mark.parametrize(("precision", "error"), [("float32", 1e-5), ("float16", 2e-3), ("int8", 0.05)])
def test_a_network_gives_its_own_results_at_any_length(precision, error):
    conditioned = scrambled(ConvNext(5, 32, 2, condition=3))
    block = scrambled(ConvNeXtBlock(WaveformConfig(decoder_width=64, decoder_inner_width=32, convnext_v2=True)))
    engines = OnEngine(conditioned, precision, inputs=2), OnEngine(block, precision)
    for batch, length in [(1, 1), (2, 50)]:
        inputs = (torch.randn(batch, length, 5), torch.randn(batch, 3)), (torch.randn(batch, length, 64),)
        for network, engine, given in zip((conditioned, block), engines, inputs, strict=True):
            assert (engine(*given) - network(*given)).norm() < error * network(*given).norm()


def test_what_cannot_be_traced_is_refused_and_not_frozen():
    with pytest.raises(TypeError):
        OnEngine(nn.Tanh(), "float32")
    with pytest.raises(AttributeError, match="shape"):
        OnEngine(lambda rows: rows * rows.shape[1], "float32")


def test_a_structure_is_converted_once_and_holds_no_weights(cache, monkeypatch):
    assert agrees(nn.Linear(8, 4))
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert agrees(nn.Linear(8, 4)) and len(list(cache.iterdir())) == 1
    with pytest.raises(ImportError):
        agrees(nn.Linear(8, 5))


def test_a_damaged_swapped_or_unwritable_cache_does_no_harm(cache, monkeypatch):
    networks = [nn.Linear(8, 4), nn.Sequential(nn.Linear(8, 4), nn.GELU())]
    assert all(map(agrees, networks))
    first, second = cache.iterdir()
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-9])
    assert all(map(agrees, networks))
    monkeypatch.setenv("XDG_CACHE_HOME", str(first))
    assert agrees(networks[0])
