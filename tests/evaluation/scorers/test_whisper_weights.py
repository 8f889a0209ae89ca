from dataclasses import asdict

import pytest
import torch
from transformers import WhisperConfig, WhisperForConditionalGeneration

from varstok.errors import VarstokError
from varstok_tts.voices.transcription import Transcriber

SIZES = {"layers": 2, "attention_heads": 2, "ffn_dim": 64}


@pytest.fixture
def original(tmp_path):
    torch.manual_seed(0)
    sizes = {f"{side}_{name}": size for side in ("encoder", "decoder") for name, size in SIZES.items()}
    model = WhisperForConditionalGeneration(WhisperConfig(d_model=16, max_source_positions=20, **sizes)).eval()
    for parameter in model.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    model.save_pretrained(tmp_path / "folder")
    return model


@torch.no_grad()
def test_a_transformers_folder_and_an_openai_file_give_the_logits_of_the_original(original, tmp_path):
    from_folder = Transcriber(tmp_path / "folder").model
    torch.save({"dims": asdict(from_folder.dims), "model_state_dict": from_folder.state_dict()}, tmp_path / "own.pt")
    mel, tokens = torch.randn(1, 80, 40), torch.tensor([[5, 9, 2]])
    expected = original(input_features=mel, decoder_input_ids=tokens).logits
    for model in (from_folder, Transcriber(tmp_path / "own.pt").model):
        torch.testing.assert_close(model(mel, tokens), expected, atol=1e-4, rtol=1e-4)


def test_a_folder_without_a_model_and_a_mistyped_file_are_refused(tmp_path):
    with pytest.raises(VarstokError, match="cannot load Whisper"):
        Transcriber(tmp_path)
    with pytest.raises(VarstokError, match="no Whisper model"):
        Transcriber("models/absent.pt")
