import json
import shutil
from pathlib import Path

import pytest

from varstok import VarstokError
from varstok.model_folder import find_model
from varstok_eval.tasks.speakers import find_overlap, read_speakers, training_hashes, write_speakers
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
    write_speakers(tmp_path, training_hashes(speaker, tmp_path / trained_on))
    cases = [Case("prompt", "Hi.", tmp_path / listed), Case("target", "Hi.", Path("new.wav"), None, tmp_path / listed)]
    assert find_overlap(cases, read_speakers(tmp_path)).ids == ["prompt", "target"] * heard


@pytest.mark.parametrize("content", ["[", "[]", '{"version": 2, "marks": []}'])
def test_a_damaged_or_newer_record_is_refused(tmp_path, content):
    assert read_speakers(tmp_path) is None
    (tmp_path / "speakers.json").write_text(content)
    with pytest.raises(VarstokError, match="damaged"):
        read_speakers(tmp_path)


@pytest.mark.parametrize("task", [["codebook"], ["reconstruction", "--metrics=stoi"], ["sweep", "--metrics=stoi"]])
def test_the_tokenizers_reports_name_the_speakers_that_it_heard(cli, clips, tmp_path, task):
    (tmp_path / "clips").mkdir()
    for name in ("1272-128104-0000", "4992-41797-0016"):  # readers of dev-clean and of test-clean
        shutil.copy(clips[1], tmp_path / f"clips/{name}.flac")
    grid = ["--thresholds=0.8", "--max-spans=4"] * (task[0] == "sweep")
    with pytest.warns(UserWarning, match="NOT ZERO-SHOT: 1 of 2"):
        assert cli("evaluate", *task, *grid, "--reference", tmp_path / "clips", "--out", tmp_path / "r.json")[0] == 0
    assert json.loads((tmp_path / "r.json").read_text())["details"]["trained_on"] == ["1272-128104-0000"]
    assert "NOT ZERO-SHOT: 1 of 2" in (tmp_path / "r.md").read_text(encoding="utf-8")


def test_the_shipped_models_know_whom_their_tokenizer_heard():
    heard = read_speakers(find_model(None))
    assert len(heard) > 100 and all(read_speakers(find_model(name)) >= heard for name in ("small", "valle"))
