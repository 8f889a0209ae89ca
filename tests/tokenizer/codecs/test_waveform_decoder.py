import pytest
import tiny
import torch

from varstok.codecs.waveform import decoder
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("length", [1, 75, 513])
@torch.no_grad()
def test_the_gpus_way_of_decoding_gives_the_same_sound_with_no_convolution(device, length, monkeypatch):
    torch.manual_seed(0)
    network, frames = build_codec(TokenizerConfig.parse(tiny.TOKENIZER)).decoder.eval(), torch.randn(2, length, 16)
    expected = network(frames)
    if device == "cpu":
        monkeypatch.setattr(decoder, "_avoids_plans", lambda *_: True)
    for name in ("conv1d", "conv2d"):
        monkeypatch.delattr(torch.nn.functional, name)
    torch.testing.assert_close(network.to(device)(frames.to(device)).cpu(), expected, atol=2e-4, rtol=0)
