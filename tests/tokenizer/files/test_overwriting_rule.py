import os
import shutil
import stat
from itertools import count

import numpy as np
import pytest

from varstok.audio.writing import write_audio
from varstok.errors import VarstokError
from varstok.files import atomic, stamps
from varstok.files.overwriting import check_named, check_unnamed


@pytest.fixture(params=["attributes", "no attributes"])
def folder(request, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError("not supported")

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    if request.param == "no attributes":
        monkeypatch.setattr(os, "setxattr", unsupported, raising=False)
    (tmp_path / "work").mkdir()
    return tmp_path / "work"


def test_an_input_is_kept_under_every_name_even_by_force(tmp_path):
    atomic.write_text(source := tmp_path / "a.txt", "ours")
    (tmp_path / "soft.txt").symlink_to(source)
    (tmp_path / "hard.txt").hardlink_to(source)
    for name in ("a.txt", "soft.txt", "hard.txt", "absent/../a.txt"):
        with pytest.raises(VarstokError, match="is an input"):
            check_named(tmp_path / name, b"", [None, "alto", str(source)], force=True)
        with source.open() as file, pytest.raises(VarstokError, match="is an input"):
            check_unnamed([tmp_path / "new.txt", tmp_path / name], [file.fileno()], force=True)


def test_an_unnamed_file_goes_only_if_it_is_ours_and_unchanged_or_empty(folder):
    atomic.write_text(ours := folder / "ours.md", "one")
    (folder / "empty.md").touch()
    (folder / "theirs.md").write_text("mine")
    check_unnamed([ours, folder / "empty.md", folder / "new/new.md", os.devnull])
    before = ours.stat()
    ours.write_text("two")
    os.utime(ours, ns=(before.st_atime_ns, before.st_mtime_ns))
    for path in (ours, folder / "theirs.md"):
        with pytest.raises(VarstokError, match="--force"):
            check_unnamed([path])
        check_unnamed([path], force=True)
    assert len(list(folder.iterdir())) == 3


def test_a_plain_copy_of_our_file_is_ours_until_it_is_changed(folder, monkeypatch):
    monkeypatch.setattr(stamps, "_spare_markers", count())
    atomic.write_text(folder / "out/ours.md", "one")
    check_unnamed([copy := shutil.copyfile(folder / "out/ours.md", folder / "ours.md")])
    copy.write_text("two")
    with pytest.raises(VarstokError, match="--force"):
        check_unnamed([copy])


def test_our_copy_of_a_recording_does_not_make_the_original_ours(folder, monkeypatch, clips):
    monkeypatch.setattr(stamps, "_spare_markers", count())
    atomic.write_bytes(folder / "report.audio/0a1b.flac", clips[0].read_bytes())
    with pytest.raises(VarstokError, match="--force"):
        check_named(shutil.copy(clips[0], folder), None)


def test_a_named_file_of_the_same_kind_goes_and_a_recording_stays(folder, clips):
    (folder / "a.vtt").write_text("WEBVTT\n")
    check_named(folder / "a.vtt", b"WEBVTT")
    for path, kind in ((folder / "a.vtt", None), (shutil.copy(clips[0], folder), b"WEBVTT")):
        with pytest.raises(VarstokError, match="--force"):
            check_named(path, kind)


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".opus", ".mp3", ".aac", ".m4b"])
def test_our_speech_is_known_by_its_tag_after_a_copy_to_another_machine(tmp_path, monkeypatch, suffix):
    for name, synthetic in (("speech", True), ("recording", False)):
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "here"))
        write_audio(tmp_path / f"made{suffix}", np.zeros(2400), 24_000, synthetic)
        shutil.copyfile(tmp_path / f"made{suffix}", tmp_path / f"{name}{suffix}")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "there"))
    check_named(tmp_path / f"speech{suffix}", None)
    with pytest.raises(VarstokError, match="--force"):
        check_named(tmp_path / f"recording{suffix}", None)


def test_a_place_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    for path, cause in ((tmp_path, "is a folder"), (tmp_path / "file/a.txt", "cannot write")):
        with pytest.raises(VarstokError, match=cause):
            check_named(path, None, force=True)


@pytest.mark.parametrize(
    ("before", "private", "after"),
    [(0o640, False, 0o640), (0o400, False, 0o400), (None, True, 0o600), (0o644, True, 0o600), (0o640, True, 0o640)],
)
def test_modes(tmp_path, before, private, after):
    path = tmp_path / "a"
    if before:
        path.touch()
        path.chmod(before)
    with atomic.atomic_path(path, private) as scratch:
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
        scratch.write_text("new")
    assert stat.S_IMODE(path.stat().st_mode) == after
    check_unnamed([path])
