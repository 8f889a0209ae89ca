import pytest
import torch
import whisper

from varstok_tts.voices import transcription
from varstok_tts.voices.transcription import Transcriber


@pytest.mark.parametrize(("has_openais_copy", "source"), [(False, "openai/whisper-base"), (True, "base")])
def test_a_bare_name_is_the_hubs_model_unless_openais_copy_is_here(has_openais_copy, source, tmp_path, monkeypatch):
    asked = []
    for module, loader in [(whisper, "load_model"), (transcription, "load_transformers_whisper")]:
        monkeypatch.setattr(module, loader, lambda name, *_: asked.append(name) or torch.nn.Identity())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "whisper").mkdir()
    (tmp_path / "whisper" / ("base.pt" if has_openais_copy else "tiny.pt")).touch()
    assert Transcriber("base").name == "base" and asked == [source]
