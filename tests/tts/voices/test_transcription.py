import pytest
import torch
import whisper

from varstok import VarstokError
from varstok_tts.voices import transcription
from varstok_tts.voices.transcription import Transcriber


def stand_in(is_multilingual=True):
    model = torch.nn.Identity()
    model.is_multilingual, model.num_languages = is_multilingual, 99
    return model


def test_espeaks_languages_are_given_whispers_codes_or_refused(monkeypatch):
    monkeypatch.setattr(transcription, "load_transformers_whisper", lambda name: stand_in(not name.endswith(".en")))
    codes = [Transcriber("openai/whisper-base", language=each).language for each in ("en-gb", "cmn", "nb", "nl", None)]
    assert codes == ["en", "zh", "no", "nl", None]
    for model, language in [("openai/whisper-base", "eo"), ("openai/whisper-base.en", "nl")]:
        with pytest.raises(VarstokError, match=f"does not know the language {language}"):
            Transcriber(model, language=language)


@pytest.mark.parametrize(("has_openais_copy", "source"), [(False, "openai/whisper-base"), (True, "base")])
def test_a_bare_name_is_the_hubs_model_unless_openais_copy_is_here(has_openais_copy, source, tmp_path, monkeypatch):
    asked = []
    for module, loader in [(whisper, "load_model"), (transcription, "load_transformers_whisper")]:
        monkeypatch.setattr(module, loader, lambda name, *_: asked.append(name) or stand_in())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (tmp_path / "whisper").mkdir()
    (tmp_path / "whisper" / ("base.pt" if has_openais_copy else "tiny.pt")).touch()
    assert Transcriber("base").name == "base" and asked == [source]
