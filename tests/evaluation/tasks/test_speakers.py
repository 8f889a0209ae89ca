from pathlib import Path

import pytest

from varstok import VarstokError
from varstok_eval.tasks.speakers import find_overlap, read_speakers, training_marks, write_speakers
from varstok_tts.lists.cases import Case


@pytest.mark.parametrize(
    ("speaker", "trained_on", "listed", "heard"),
    [
        ("103", "train/103/1241/103_1241_000000_000001.wav", "x/103_1240_000004_000002.wav", True),
        ("ls103", "103/1241/103-1241-0001.opus", "audio/103_1240_000004_000002.wav", True),
        ("103", "103/1241/103-1241-0001.flac", "103/1241/1034-1241-0001.flac", False),
        ("anna", "corpus/anna/one.wav", "elsewhere/anna/two.wav", True),
        ("p232", "wavs/a.wav", "audio/p232_001.wav", True),
        ("f00d", "clips/voice_1.mp3", "clips/voice_1.mp3", True),
        ("f00d", "clips/voice_1.mp3", "clips/voice_2.mp3", False),
        ("wavs", "lj/wavs/one.wav", "other/wavs/two.wav", False),
    ],
)
def test_a_speaker_is_known_again_by_a_clips_path(tmp_path, speaker, trained_on, listed, heard):
    write_speakers(tmp_path, training_marks(speaker, tmp_path / trained_on))
    cases = [Case("prompt", "Hi.", tmp_path / listed), Case("target", "Hi.", Path("new.wav"), None, tmp_path / listed)]
    assert find_overlap(cases, read_speakers(tmp_path)).ids == ["prompt", "target"] * heard


@pytest.mark.parametrize("content", ["[", "[]", '{"version": 2, "marks": []}'])
def test_a_damaged_or_newer_record_is_refused(tmp_path, content):
    assert read_speakers(tmp_path) is None
    (tmp_path / "speakers.json").write_text(content)
    with pytest.raises(VarstokError, match="damaged"):
        read_speakers(tmp_path)
