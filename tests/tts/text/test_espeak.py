import shutil
import tempfile
from pathlib import Path

import espeakng_loader
import pytest
from phonemizer.backend.espeak.wrapper import EspeakWrapper

from varstok import VarstokError
from varstok_tts.text import espeak


def test_on_windows_espeak_gets_an_ascii_path_under_any_user_name(tmp_path, monkeypatch):
    home, shared = tmp_path / "José", tmp_path / "ProgramData"
    data = shutil.copytree(espeakng_loader.get_data_path(), home / "espeak-ng-data")
    expected = espeak._espeak("en-us").text_to_phonemes("hello")
    monkeypatch.setattr(EspeakWrapper, "_ESPEAK_DATA_PATH", EspeakWrapper._ESPEAK_DATA_PATH)
    monkeypatch.setattr(espeak, "_NEEDS_ASCII_PATH", True)
    monkeypatch.setattr(espeakng_loader, "get_data_path", lambda: str(data))
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    monkeypatch.setenv("PROGRAMDATA", str(shared))
    monkeypatch.delenv("PUBLIC", raising=False)
    with pytest.raises(VarstokError, match="set TEMP"):
        espeak._espeak.__wrapped__("en-us")
    shared.mkdir()
    opened = espeak._espeak.__wrapped__("en-us")
    assert Path(opened.data_path).is_relative_to(shared) and opened.text_to_phonemes("hello") == expected
