from pathlib import Path

import pytest

from varstok_eval.reports.paths import link_from, short_name, without_folders


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("runs/a/model", "runs/a/model"),
        ("openai/whisper-base", "openai/whisper-base"),
        ("/home/ann/lists/pairs.lst", "pairs.lst"),
        ("../../ann/out", "out"),
        ("/home/ann/fixed/tokenizer/model", "fixed/tokenizer/model"),
    ],
)
def test_a_name_does_not_say_where_a_file_lies(path, name):
    assert short_name(path) == name


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("cannot read /home/ann/My Clips/a b.wav: no audio", "cannot read a b.wav: no audio"),
        ("/a/l.lst, line 2: /b/c/x.wav is not in '/d/e'", "l.lst, line 2: x.wav is not in 'e'"),
        (r"C:\Users\ann\a.wav is empty", "a.wav is empty"),
        ("../../home/ann/a.wav is empty", "a.wav is empty"),
        ("V/UV F1 of clips/a.wav is 1 / 2", "V/UV F1 of clips/a.wav is 1 / 2"),
    ],
)
def test_messages_lose_their_folders(message, shown):
    assert without_folders(message) == shown


def test_audio_that_a_link_would_give_away_is_copied(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "ann")
    audio = tmp_path / "ann/clips/a.wav"
    audio.parent.mkdir(parents=True)
    audio.write_bytes(b"sound")
    assert link_from(tmp_path / "ann/reports/r.json", audio) == "../clips/a.wav"
    link = link_from(tmp_path / "shared/r.json", audio)
    assert link.startswith("r.audio/") and (tmp_path / "shared" / link).read_bytes() == b"sound"
