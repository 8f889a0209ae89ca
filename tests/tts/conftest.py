import pytest
import tiny
import torch

from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok_tts.config import TtsConfig
from varstok_tts.models.folder import TtsParts, build_model
from varstok_tts.text.front_end import PhonemeFrontEnd

TOKENIZER = {"network": tiny.NETWORK, "quantizer": {"codebook_size": 32, "dimensions": 16}}
TRANSFORMER = {"layers": 2, "heads": 2, "width": 64, "inner_width": 96}


@pytest.fixture
def paper_parts():
    """The paper's system at a tiny size, untrained."""
    torch.manual_seed(0)
    codec, front_end = build_codec(TokenizerConfig.parse(TOKENIZER)).eval(), PhonemeFrontEnd()
    model = build_model(TtsConfig.parse({"transformer": TRANSFORMER}), codec, len(front_end.symbols))
    return TtsParts(model.eval(), codec, front_end)
