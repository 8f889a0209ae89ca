import pytest
import tiny
import torch

from varstok import Tokenizer
from varstok.audio.reading import read_resampled
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec, save_codec


@pytest.fixture(scope="session")
def speech(clips):
    """Ten seconds at 24 kHz."""
    return torch.cat([read_resampled(clip, 24_000) for clip in clips])[:240_000]


@pytest.fixture(scope="session")
def tiny_codec(speech):
    """Builds the paper's codec at a tiny size, untrained, but with codes that fit its frames."""

    def build(seed=0, clustering=None, **network):
        torch.manual_seed(seed)
        settings = {"network": tiny.NETWORK | {"decoder_layers": 2} | network, "clustering": clustering or {}}
        codec = build_codec(TokenizerConfig.parse(tiny.TOKENIZER | settings))
        codec.quantizer.codebook.copy_(codec.embed(speech[:48_000])[0][10:74])
        return codec.eval()

    return build


@pytest.fixture(scope="session")
def tiny_tokenizer(tiny_codec):
    return Tokenizer(tiny_codec())


@pytest.fixture(scope="session")
def tiny_folder(tiny_tokenizer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiny-tokenizer")
    save_codec(tiny_tokenizer.codec, folder)
    return folder
