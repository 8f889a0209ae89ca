import stat

import pytest
import torch

from varstok import VarstokError
from varstok_tts import Voice

VOICE = Voice(torch.linspace(-0.5, 0.5, 24_000), 24_000)


def test_only_its_owner_can_read_a_saved_voice(tmp_path):
    VOICE.save(tmp_path / "me.voice")
    assert stat.S_IMODE((tmp_path / "me.voice").stat().st_mode) == 0o600


def test_it_replaces_a_voice_but_another_file_only_by_force(tmp_path):
    (path := tmp_path / "notes").write_text("mine")
    with pytest.raises(VarstokError, match="force"):
        VOICE.save(path)
    assert path.read_text() == "mine"
    VOICE.save(path, force=True)
    VOICE.save(path)
    assert torch.equal(Voice.load(path).waveform, VOICE.waveform)
