import os
import subprocess
import sys
import time

from varstok.files import atomic

WRITER = """
import sys
from varstok.files.atomic import atomic_path

with atomic_path(sys.argv[1]) as partial:
    partial.write_text("half")
    print(partial, flush=True)
    sys.stdin.read()
"""


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_later_write_removes_what_a_kill_left_but_not_what_is_being_written(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "a.txt"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        atomic.write_text(tmp_path / "a.txt", "first")
        assert len(names(tmp_path)) == 2
        writer.kill()
    atomic.write_text(tmp_path / "a.txt", "second")
    assert names(tmp_path) == ["a.txt"]


def test_a_file_of_another_machine_goes_after_a_day_and_a_users_file_never(tmp_path):
    fresh, users = f".partial-{'1' * 28}.wav", ".partial-notes.txt"
    long_ago = time.time() - atomic.ABANDONED_SECONDS - 60
    for name in (f".partial-{'0' * 28}.wav", users):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (long_ago, long_ago))
    (tmp_path / fresh).touch()
    atomic.write_text(tmp_path / "a.txt", "new")
    assert names(tmp_path) == [fresh, users, "a.txt"]


def test_a_large_folder_is_not_listed_for_each_file(tmp_path, monkeypatch):
    listed, scandir = [], os.scandir
    monkeypatch.setattr(atomic, "SMALL_FOLDER", 2)
    monkeypatch.setattr(atomic, "SWEEP_SHARE", 1e-12)
    monkeypatch.setattr(time, "monotonic", iter(range(1, 10**6)).__next__)
    monkeypatch.setattr(os, "scandir", lambda folder: listed.append(folder) or scandir(folder))
    for number in range(10):
        atomic.write_text(tmp_path / f"{number}.txt", "")
    assert len(listed) == 4
