import hashlib
import json
import random
import shutil
from pathlib import Path

import pytest

from varstok import VarstokError
from varstok.model_folder import find_model
from varstok_eval.tasks.speakers import find_overlap, read_speakers, training_hashes, write_speakers
from varstok_tts.lists.cases import Case


@pytest.fixture
def record(tmp_path):
    """Makes a file of noise, which is the same for the same seed."""

    def write(name, seed):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(random.Random(seed).randbytes(20_000))
        return tmp_path / name

    return write


def is_heard(clip, model):
    cases = [Case("prompt", "Hi.", clip), Case("target", "Hi.", Path("new.wav"), None, clip)]
    ids = find_overlap(cases, read_speakers(model)).ids
    assert ids in ([], ["prompt", "target"])
    return bool(ids)


@pytest.mark.parametrize(
    ("speaker", "trained_on", "listed", "is_copy", "in_its_run", "published"),
    [
        ("103", "train/103/1241/103_1241_000000_000001.wav", "x/103_1240_000004_000002.wav", False, True, True),
        ("ls103", "103/1241/103-1241-0001.opus", "audio/103_1240_000004_000002.wav", False, True, True),
        ("103", "103/1241/103-1241-0001.flac", "103/1241/1034-1241-0001.flac", False, False, False),
        ("anna", "corpus/anna/one.wav", "corpus/anna/two.wav", False, True, True),
        ("anna", "corpus/anna/one.wav", "elsewhere/anna/two.wav", False, True, False),
        ("anna", "corpus/anna/one.wav", "elsewhere/renamed.wav", True, True, True),
        ("p232", "wavs/p232_001.wav", "wavs/p232_002.wav", False, True, True),
        ("p232", "wavs/p232_001.wav", "wavs/p233_001.wav", False, False, False),
        ("p232", "wavs/a.wav", "audio/p232_001.wav", False, True, False),
        ("f00d", "clips/voice_1.mp3", "clips/voice_1.mp3", True, True, True),
        ("f00d", "clips/voice_1.mp3", "clips/voice_2.mp3", False, False, False),
        ("wavs", "lj/wavs/one.wav", "other/wavs/two.wav", False, False, False),
    ],
)
def test_a_speaker_is_known_again(record, tmp_path, speaker, trained_on, listed, is_copy, in_its_run, published):
    write_speakers(tmp_path / "run/model", training_hashes(speaker, record(trained_on, 0)))
    clip = record(listed, 0 if is_copy else 1)
    assert is_heard(clip, tmp_path / "run/model") == in_its_run
    assert is_heard(clip, shutil.copytree(tmp_path / "run/model", tmp_path / "hub/model")) == published


def test_nothing_in_a_folder_follows_from_names_and_sizes_alone(record, tmp_path):
    def published(seed):
        write_speakers(tmp_path / "run/model", training_hashes("bo_li", record("bo_li/bo_li.wav", seed)))
        assert [path.name for path in (tmp_path / "run/model").iterdir()] == ["speakers.json"]
        return set(json.loads((tmp_path / "run/model/speakers.json").read_text())["marks"])

    assert published(0) == published(0) != set() and published(0).isdisjoint(published(1))
    assert (tmp_path / "run/.model.speakers.json").stat().st_mode & 0o077 == 0


def test_the_last_release_s_marks_warn_and_only_its_readers_pass_into_a_new_folder(record, tmp_path):
    def mark(*parts):
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:12]

    marks = [mark("reader", "103"), mark("name", "anna"), mark("file", "voice_1.mp3", 20_000)]
    (tmp_path / "speakers.json").write_text(json.dumps({"version": 1, "marks": marks}))
    write_speakers(tmp_path / "run/model", read_speakers(tmp_path))
    for name in ("x/103-1-1.flac", "anna/two.wav", "clips/voice_1.mp3"):
        assert is_heard(record(name, 0), tmp_path) and is_heard(record(name, 0), tmp_path / "run/model")
    assert json.loads((tmp_path / "run/model/speakers.json").read_text())["marks"] == marks[:1]


@pytest.mark.parametrize("content", ["[", "[]", '{"version": 3, "marks": []}'])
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
