import io
import re
import subprocess
import sys

import av
import numpy as np
import pytest
import soundfile

from varstok.audio.reading import read_resampled
from varstok.files import atomic

RUN = [sys.executable, "-c", "from varstok.cli import main; main()"]


@pytest.mark.parametrize("suffix", ["wav", "flac", "opus", "mp3"])
def test_the_extension_picks_the_format_and_speech_is_tagged(cli, tts, clips, tmp_path, suffix):
    out = tmp_path / f"speech.{suffix}"
    assert cli("speak", "--text", "Good morning.", "--prompt", clips[1], "--out", out)[:2] == (0, f"{out}\n")
    with av.open(out) as file:
        assert file.format.name == {"opus": "ogg"}.get(suffix, suffix)
        assert "Synthetic speech" in str(file.metadata | file.streams.audio[0].metadata)
    heard, made = read_resampled(out, tts.sample_rate), tts.speak("Good morning.", clips[1], seed=0)
    levels = (np.resize(each, (len(made) // 480, 480)).std(1) for each in (heard, made))
    assert np.corrcoef(*levels)[0, 1] > 0.95


def test_a_pipe_in_another_process_gets_the_audio_of_a_file(cli, clips, tmp_path):
    assert cli("voice", clips[1], "--out", tmp_path / "me.voice")[0] == 0
    assert cli("speak", "--text", "Café society.", "--prompt", clips[1], "--out", tmp_path / "a.wav")[0] == 0
    command = [
        sys.executable,
        "-X",
        "importtime",
        *RUN[1:],
        "speak",
        "--text-file",
        "-",
        "--voice",
        tmp_path / "me.voice",
        "--out",
        "-",
    ]
    (tmp_path / "a.txt").write_text("Café society.\n", "utf-16", newline="\r\n")
    with (tmp_path / "a.txt").open("rb") as redirected:
        piped = subprocess.run(command, stdin=redirected, capture_output=True, check=True)
    np.testing.assert_array_equal(soundfile.read(io.BytesIO(piped.stdout))[0], soundfile.read(tmp_path / "a.wav")[0])
    imported = {line.split()[-1] for line in piped.stderr.decode().splitlines()}
    assert "torch" in imported and not imported & {"yaml", "markdown_it", "selectolax", "tinycss2", "pysubs2", "PIL"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--text", "Hi.", "--prompt", "absent.wav"], "absent.wav"),
        (["--text", "Hi.", "--prompt", "broken.wav"], "broken.wav"),
        (["--text", "Hi.", "--prompt", "silent.wav"], "silent.wav"),
        (["--text", "Hi.", "--voice", "nobody"], "soprano"),
        (["--text", "Hi.", "--model", "./absent"], "absent"),
        (["--text", "Hi.", "--speed", "3"], "--speed"),
        (["--text", "# Hi", "--chapter-level", "1"], "--text-file"),
        (["--text", ""], "text"),
        (["--text", "?!"], "text"),
        (["--text", "Привет"], "Привет"),
        (["--text-file", "absent.txt"], "absent.txt"),
        ([], "--text"),
    ],
)
def test_bad_input_is_one_line_and_leaves_the_old_output(cli, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.wav").write_text("not audio")
    atomic.write_text(tmp_path / "out.wav", "old")
    soundfile.write("silent.wav", np.zeros(48_000), 16_000)
    status, _, error = cli("speak", *arguments, "--out", "out.wav")
    assert status and error.count("\n") == 1 and cause in error
    assert (tmp_path / "out.wav").read_text() == "old" and len(list(tmp_path.iterdir())) == 3


def test_a_list_goes_on_past_bad_lines_and_names_them(cli, clips, tmp_path):
    (tmp_path / "broken.wav").write_text("not audio")
    lines = [f"one||{clips[0]}|Yes.", "two||broken.wav|No.", "three", f"four||{clips[1]}|?", f"five||{clips[1]}|Go on."]
    (tmp_path / "pairs.lst").write_text("\n".join(lines))
    status, _, error = cli("speak", "--list", tmp_path / "pairs.lst", "--out", tmp_path / "out")
    assert status == 1 and error.count("skipped: ") == 3 and "broken.wav" in error
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["five.wav", "one.wav"]


@pytest.mark.parametrize("line", ["bo||bo.wav|Hi.", "bo||{}|Hi.|bo.wav", "bo||{}|Hi.\ncy||bo.wav|No."])
def test_a_list_never_replaces_its_own_recordings(cli, clips, tmp_path, line):
    (tmp_path / "bo.wav").write_bytes(recording := clips[0].read_bytes())
    (tmp_path / "a.lst").write_text(line.format(clips[1]))
    status, _, error = cli("speak", "--list", tmp_path / "a.lst", "--out", tmp_path, "--force")
    assert status and "bo.wav is an input" in error and (tmp_path / "bo.wav").read_bytes() == recording


def test_a_list_is_spoken_into_a_folder_and_not_into_a_file(cli, clips, tmp_path):
    (tmp_path / "a.lst").write_text(f"bo||{clips[1]}|Hi.")
    status, _, error = cli("speak", "--list", tmp_path / "a.lst", "--out", tmp_path / "all.flac")
    assert status and "give a folder" in error and not (tmp_path / "all.flac").exists()
    assert [cli("speak", "--list", tmp_path / "a.lst", "--out", tmp_path / "v1.5")[0] for _ in range(2)] == [0, 0]


def test_a_lexicon_changes_what_is_said(cli, tmp_path):
    (tmp_path / "words.txt").write_text("SQL = sequel\n")
    cli("speak", "--text", "Use SQL.", "--lexicon", tmp_path / "words.txt", "--out", tmp_path / "a.wav")
    cli("speak", "--text", "Use sequel.", "--out", tmp_path / "b.wav")
    assert (tmp_path / "a.wav").read_bytes() == (tmp_path / "b.wav").read_bytes()


def test_the_built_in_voices_are_listed(cli, tts):
    assert tuple(cli("voice", "--list")[1].split()) == tts.voice_names


def test_a_voice_is_made_of_several_files_or_a_folder_and_names_what_it_used(cli, clips, tmp_path):
    (folder := tmp_path / "me").mkdir()
    for clip in clips[:2]:
        (folder / clip.name).write_bytes(clip.read_bytes())
    status, printed, _ = cli("voice", *clips[:2], "--out", tmp_path / "a.voice")
    spans = re.findall(r"used (\S+) to (\S+) s of (.+)", printed)
    assert status == 0 and {name for *_, name in spans} == {clip.name for clip in clips[:2]}
    assert all(float(start) < float(end) <= soundfile.info(folder / name).duration + 0.1 for start, end, name in spans)
    assert cli("voice", folder, "--out", tmp_path / "a.voice")[1] == printed
    assert "is an input" in cli("voice", folder, "--out", folder / clips[0].name, "--force")[2]


def test_speaking_again_into_the_prompts_folder_gives_the_same_speech(cli, clips, tmp_path):
    (prompt := tmp_path / "me.flac").write_bytes(clips[1].read_bytes())
    speak, made = ["speak", "--text", "Hello.", "--prompt", tmp_path, "--out"], set()
    for _ in range(2):
        assert cli(*speak, tmp_path / "hello.wav")[0] == 0
        made.add((tmp_path / "hello.wav").read_bytes())
    assert len(made) == 1
    assert "is an input" in cli(*speak, prompt, "--force")[2]
