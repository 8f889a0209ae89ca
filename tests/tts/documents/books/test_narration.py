import json
import subprocess
import sys

import av
import numpy as np
import pytest
import soundfile
from epubs import CHAPTERS, epub_files, picture, write_epub

from varstok import VarstokError
from varstok.audio.reading import read_resampled
from varstok_tts import Synthesizer, speak_file
from varstok_tts.documents.books import book as books
from varstok_tts.documents.books.narration import finished_parts

KILLED_IN_THE_LAST_CHAPTER = """
import os, sys
from varstok_tts import Synthesizer, speak_file
speak_file(Synthesizer.load(), *sys.argv[1:], progress=lambda _, share: share > 0.5 and os._exit(9))
"""


class Stopped(Exception):
    pass


def stop_before_writing(stage, _):
    if stage == "writing":
        raise Stopped


@pytest.fixture
def book(tmp_path):
    return write_epub(tmp_path / "book.epub")


def chapters_of(path):
    with av.open(path) as file:
        return [(each["metadata"]["title"], float(each["start"] * each["time_base"])) for each in file.chapters()]


def test_a_book_has_its_marks_labels_and_timings(cli, tts, book, tmp_path):
    out, words = tmp_path / "book.m4b", tmp_path / "words.json"
    assert cli("speak", "--text-file", book, "--out", out, "--subtitles", words)[:2] == (0, f"{out}\n")
    with av.open(out) as file:
        assert (file.metadata["title"], file.metadata["artist"]) == ("A <b>Tale</b>", "Zoë Lee")
        assert "Synthetic" in file.metadata["comment"] and bytes(next(file.demux(video=0))) == picture()
    audio, timings = read_resampled(out, tts.sample_rate).numpy(), json.loads(words.read_text())
    assert [each["text"] for each in timings] == " ".join(text for _, text in CHAPTERS).split()
    for (title, start), (name, text) in zip(chapters_of(out), CHAPTERS, strict=True):
        alone, alone_timings = tts.speak_timed(text, seed=0)
        heard = audio[round(start * tts.sample_rate) :][: len(alone)]
        assert (
            title == name
            and np.corrcoef(*(np.resize(x, (len(heard) // 480, 480)).std(1) for x in (heard, alone)))[0, 1] > 0.95
        )
        first = next(each for each in timings if each["start"] >= start)
        assert first["start"] == pytest.approx(start + alone_timings[0].start, abs=0.003)
    assert {path.name for path in tmp_path.iterdir()} == {"book.epub", "book.m4b", "words.json"}


def test_a_killed_run_goes_on_and_ends_with_the_same_files(tts, book, tmp_path, spoken):
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_THE_LAST_CHAPTER, book, tmp_path / "a.m4b"])
    assert killed.returncode == 9 and not (tmp_path / "a.m4b").exists()
    told = []
    speak_file(tts, book, tmp_path / "a.m4b", subtitles=tmp_path / "a.srt", progress=lambda *step: told.append(step))
    assert spoken == ["Good night."] and not (tmp_path / "a.m4b.parts").exists()
    assert told == sorted(told) and told[0][1] > 0.5 and told[-1] == ("writing", 1)
    speak_file(tts, book, tmp_path / "b.m4b", subtitles=tmp_path / "b.srt")
    for suffix in ("m4b", "srt"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()


def test_only_what_would_sound_the_same_is_used_again(tts, clips, tmp_path, spoken):
    source, lexicon = tmp_path / "book.md", tmp_path / "words.txt"
    source.write_text("# No")
    lexicon.write_text("no = /nˈuː/")

    def speaks(tts, *voice, **options):
        spoken.clear()
        with pytest.raises(Stopped):
            speak_file(tts, source, tmp_path / "a.wav", *voice, progress=stop_before_writing, **options)
        return bool(spoken)

    assert speaks(tts) and not speaks(tts, tts.default_voice, speed=1, top_k=None)
    assert speaks(tts, seed=1) and speaks(tts, speed=1.1) and speaks(tts, temperature=0.1)
    assert speaks(tts, clips[1]) and not speaks(tts, clips[1])
    other = Synthesizer.load(lexicon=lexicon)
    assert speaks(Synthesizer.load(lexicon=lexicon)) and not speaks(other)
    next(other._model.parameters()).data += 0.01
    assert speaks(other)
    for part in (tmp_path / "a.wav.parts").glob("*.flac"):
        part.write_bytes(part.read_bytes()[:-100])
    assert speaks(tts)


def test_the_parts_of_a_long_chapter_are_those_that_a_pipe_gets(tts, tmp_path, monkeypatch, spoken, capfdbinary):
    from varstok.cli import main

    monkeypatch.setattr(books, "PART_CHARACTERS", 16)
    (tmp_path / "a.md").write_text("# One\n\nYes.\n\nNo, never.\n\n# Two")
    speak_file(tts, tmp_path / "a.md", tmp_path / "a.wav", subtitles=tmp_path / "a.vtt")
    assert len(spoken) == 3 and [title for title, _ in chapters_of(tmp_path / "a.wav")] == ["One", "Two"]
    with pytest.raises(SystemExit):
        main(["speak", "--text-file", str(tmp_path / "a.md"), "--out", "-", "--subtitles", str(tmp_path / "b.vtt")])
    assert capfdbinary.readouterr().out.endswith(soundfile.read(tmp_path / "a.wav", dtype="int16")[0].tobytes())
    assert (tmp_path / "a.vtt").read_text() == (tmp_path / "b.vtt").read_text()


def test_a_chapter_that_cannot_be_said_is_named_and_left_out(tts, tmp_path):
    book = write_epub(tmp_path / "a.epub", epub_files([("Motto", "Привет"), ("One", "Yes.")]))
    with pytest.warns(UserWarning, match='skipped the chapter "Motto"'):
        speak_file(tts, book, tmp_path / "a.mp3")
    assert chapters_of(tmp_path / "a.mp3") == [("One", 0)]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("# Привет", {}, "script"),
        ("# One\nWait [pause:99s] now.\n# Two", {}, "pause"),
        ("# One", {"speed": 9}, "speed"),
        ("# One", {"subtitles": "a.txt"}, "subtitle format"),
        ("# One", {"subtitles": "a.md/a.srt"}, "cannot write"),
    ],
)
def test_a_refusal_leaves_nothing(tts, tmp_path, monkeypatch, text, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.md").write_text(text, encoding="utf-8")
    with pytest.raises(VarstokError, match=cause):
        speak_file(tts, "a.md", "a.m4b", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["a.md"]


def test_a_cover_that_cannot_be_written_is_refused_before_the_book_is_spoken(tts, book, tmp_path, monkeypatch, spoken):
    monkeypatch.setattr("varstok.audio.writing._add_cover", lambda container, _: container.absent)
    with pytest.raises(VarstokError, match=r"a cover.*upgrade av"):
        speak_file(tts, book, tmp_path / "a.m4b")
    assert not spoken


def test_two_runs_do_not_share_an_output(tts, book, tmp_path):
    with finished_parts(tmp_path / "a.m4b", str), pytest.raises(VarstokError, match="another run"):
        speak_file(tts, book, tmp_path / "a.m4b")
