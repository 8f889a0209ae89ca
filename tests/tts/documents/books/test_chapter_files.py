"""A folder of chapters, and a book's loudness, sample rate and cover."""

import io
import json
import warnings

import av
import numpy as np
import pytest
import soundfile
import torch
from epubs import picture

from varstok import VarstokError
from varstok_tts import speak_file
from varstok_tts.documents.books.book import Book
from varstok_tts.documents.mastering import Mastering
from varstok_tts.documents.speaking import speak_document
from varstok_tts.generation import rendering

BOOK = "---\ntitle: Tales\n---\n# One\nYes.\n# A/B: two?\nNo."


def decibels(value):
    return 20 * np.log10(value)


def test_a_folder_is_brought_up_to_date_with_the_least_work(tts, tmp_path, spoken):
    source, out = tmp_path / "a.md", tmp_path / "tales"

    def run(text, **options):
        """The last words of what was spoken, and the files that were written."""
        source.write_text(text)
        spoken.clear()
        before = {path.name: path.stat().st_ino for path in out.glob("0*")}
        speak_file(tts, source, out, **options)
        written = sorted(path.name for path in out.glob("0*") if before.get(path.name) != path.stat().st_ino)
        return [each.split()[-1] for each in spoken], written

    assert run(BOOK) == (["Yes.", "No."], ["01 One.mp3", "02 A B two.mp3"])
    with av.open(out / "02 A B two.mp3") as file:
        assert [file.metadata[name] for name in ("title", "album", "track")] == ["A/B: two?", "Tales", "2"]
    assert run(BOOK) == ([], [])
    assert run(BOOK.replace("No.", "Oh.")) == (["Oh."], ["02 A B two.mp3"])
    assert run(BOOK, chapters="1", speed=1.2) == (["Yes."], ["01 One.mp3"]) and (out / "02 A B two.mp3").exists()
    (out / "mine.mp3").write_text("the user's own")
    moved = BOOK.replace("# One\nYes.\n", "").replace("No.", "Oh.")
    assert run(moved, subtitles="srt", loudness=-20) == ([], ["01 A B two.mp3", "01 A B two.srt"])
    assert sorted(path.name for path in out.glob("[!.]*")) == ["01 A B two.mp3", "01 A B two.srt", "mine.mp3"]
    assert len([*out.rglob("*.part")]) == 1
    (out / "01 A B two.mp3").write_bytes(b"")
    assert run(moved, loudness=-20) == ([], ["01 A B two.mp3"])
    with pytest.raises(VarstokError, match="another book"):
        run("# Other\nHi.")


@pytest.fixture
def shelf(tts, tmp_path):
    """Speaks a text into one folder, and gives the content of the folder's files."""

    def speak(text, name="a.md", **options):
        if text is not None:
            (tmp_path / name).write_text(text)
            speak_file(tts, tmp_path / name, tmp_path / "out", format="wav", **options)
        return {path.name: path.read_bytes() for path in sorted(tmp_path.glob("out/[!.]*"))}

    return speak


@pytest.mark.parametrize(
    ("first", "second", "name"),
    [
        ("---\ntitle: Oak\n---\n# A\nGo.\n# End\nBye.", "---\ntitle: Elm\n---\n# B\nNo.\n# End\nBye.", "a.md"),
        ("---\ntitle: Poems\n---\n# A\nGo.\n# End\nBye.", "---\ntitle: Poems\n---\n# A\nNo.\n# End\nBye.", "b.md"),
        ("# Preface\nGo.\n# Oak\nHi.", "# Preface\nNo.\n# Elm\nOh.", "a.md"),
        ("Go home.", "Stay here.", "b.md"),
    ],
)
def test_a_second_book_replaces_the_first_only_by_force(shelf, spoken, first, second, name):
    before = shelf(first)
    spoken.clear()
    with pytest.raises(VarstokError, match=r"another book.*--force"):
        shelf(second, name)
    assert shelf(None) == before and not spoken
    assert shelf(second, name, force=True) != before


def test_two_piped_texts_are_two_books(cli, tmp_path, monkeypatch):
    def status(text):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text)))
        return cli("speak", "--text-file", "-", "--out", tmp_path / "out")[0]

    assert [status(b"Go home."), status(b"Go home."), status(b"Stay here.")] == [0, 0, 1]


def test_a_book_that_was_edited_moved_or_given_a_title_is_the_same_book(shelf):
    assert shelf("Go home.") != shelf("Stay here.")
    assert shelf("Stay here. Sit down.", "b.md") != shelf("---\ntitle: Oak\n---\nStay here. Sit down.", "c.md")


@pytest.mark.parametrize("name", ["01 One.wav", "01 One.srt"])
def test_an_edited_file_is_kept_even_if_its_size_is_the_same(shelf, tmp_path, name):
    written = shelf(BOOK, subtitles="srt")
    (tmp_path / "out" / name).write_bytes(edited := written[name][:-3] + b"!!!")
    with pytest.warns(UserWarning, match=f"kept {name}, which was edited"):
        assert shelf(BOOK.replace("No.", "Oh."), subtitles="srt")[name] == edited
    with pytest.raises(VarstokError, match=f"{name} exists"):
        shelf(BOOK.replace("Yes.", "Ah."), subtitles="srt")
    assert shelf(BOOK, subtitles="srt", force=True) == written
    (tmp_path / "out" / name).write_bytes(edited)
    with pytest.warns(UserWarning, match="no longer fits"):
        assert shelf(BOOK.replace("One", "Uno"), force=True)[name] == edited


def test_a_file_that_was_never_ours_or_is_an_input_is_kept(shelf, tmp_path, clips):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/01 One.wav").write_bytes(recording := clips[0].read_bytes())
    with pytest.raises(VarstokError, match="--force"):
        shelf(BOOK)
    with pytest.raises(VarstokError, match="input"):
        shelf(BOOK, voice=tmp_path / "out/01 One.wav", force=True)
    assert shelf(None) == {"01 One.wav": recording}


def test_a_chapter_that_moved_keeps_its_file_until_it_is_spoken_again(shelf):
    before, longer = shelf("# Oak\nGo.\n# Elm\nNo."), "# Ash\nHi.\n# Oak\nGo.\n# Elm\nNo."
    assert shelf(longer, chapters="1").items() > before.items()
    assert [*shelf(longer, chapters="2")] == ["01 Ash.wav", "02 Elm.wav", "02 Oak.wav"]
    with pytest.raises(VarstokError, match="wav holds a chapter that has moved"):
        shelf("# Ash\nOh.\n" + longer, chapters="1")
    assert [*shelf(longer)] == ["01 Ash.wav", "02 Oak.wav", "03 Elm.wav"]


def test_subtitles_do_not_outlive_the_audio_that_they_time(shelf):
    shelf("# Oak\nGo.\n# Elm\nNo.", subtitles="vtt")
    assert [*shelf("# Oak\nGo.\n# Elm\nOh.")] == ["01 Oak.vtt", "01 Oak.wav", "02 Elm.wav"]


def test_a_folder_of_version_1_knows_its_book_by_the_words_in_its_parts(shelf, tmp_path):
    shelf("# Preface\nGo.\n# Oak\nHi.")
    record = json.loads((path := tmp_path / "out/.varstok/chapters.json").read_text())
    files = {name: {key: each[key] for key in ("key", "size", "parts")} for name, each in record["files"].items()}
    path.write_text(json.dumps({"version": 1, "title": "", "files": files}))
    with pytest.raises(VarstokError, match="another book"):
        shelf("# Preface\nNo.\n# Oak\nOh.")
    assert [*shelf("# Preface\nNo.\n# Elm\nHi.")] == ["01 Preface.wav", "02 Elm.wav"]


def test_a_file_is_named_with_every_mark_of_its_title(tts, tmp_path):
    (tmp_path / "a.md").write_text("# Zoe\u0308\nGo.\n# தமிழ் நூல்\nGo.", encoding="utf-8")
    with warnings.catch_warnings(action="ignore"):
        speak_file(tts, tmp_path / "a.md", tmp_path / "out", format="wav")
    assert sorted(path.stem for path in tmp_path.glob("out/0*")) == ["01 Zoë", "02 தமிழ் நூல்"]


def test_a_book_is_mastered_as_shops_ask(cli, tmp_path):
    (tmp_path / "a.md").write_text("# One\nWe walked down to the river.\n# Two\nStop! Put that back at once!")
    (tmp_path / "a.png").write_bytes(picture("PNG"))
    options = ["--loudness", "-20", "--sample-rate", "44100", "--cover", tmp_path / "a.png"]
    assert cli("speak", "--text-file", tmp_path / "a.md", "--out", tmp_path / "a.mp3", *options)[0] == 0
    with av.open(tmp_path / "a.mp3") as file:
        second = float(file.chapters()[1]["start"] * file.chapters()[1]["time_base"])
        assert file.streams.audio[0].bit_rate == 192_000 and bytes(next(file.demux(video=0))) == picture("PNG")
    audio, rate = soundfile.read(tmp_path / "a.mp3")
    assert rate == 44_100 and decibels(abs(audio).max()) < -3
    for chapter in np.split(audio, [round(second * rate)]):
        assert -23 < decibels(chapter.std()) < -19.5
        assert abs(chapter[: rate // 2]).max() < 3e-3 and abs(chapter[-rate:]).max() < 3e-3
        quietest = np.resize(chapter, (len(chapter) // 4410, 4410)).std(1).min()
        assert -80 < decibels(quietest) < -60  # room tone, where shops reject digital silence


def test_a_pipe_gets_its_loudness_and_rate_too(tts):
    blocks = []
    text = Book.of_text("We walked down to the river.")
    speak_document(tts, text, blocks.append, None, None, None, {"seed": 0}, mastering=Mastering(-30, 16_000))
    samples = torch.frombuffer(bytearray(b"".join(blocks).partition(b"data")[2][4:]), dtype=torch.int16) / 32768
    assert decibels(samples[12_000:-24_000].std().item()) == pytest.approx(-28, abs=0.3)


@pytest.mark.parametrize(
    ("source", "out", "options", "cause"),
    [
        ("a.md", "a.m4b", {"cover": "a.md"}, "as the cover"),
        ("a.md", "a.m4b", {"cover": "absent.png"}, "as the cover"),
        ("a.md", "a.wav", {"cover": "a.png"}, "cannot hold a cover"),
        ("a.md", "a.opus", {"sample_rate": 44_100}, "cannot hold 44100 Hz"),
        ("a.md", "a.wav", {"sample_rate": 0}, "sample rate"),
        ("a.md", "a.wav", {"loudness": float("nan")}, "loudness"),
        ("a.md", "a.wav", {"format": "mp3"}, "for a folder"),
        ("a.md", "new.v2/", {"format": "wma"}, "no audio format"),
        ("a.md", "new", {"subtitles": "b.srt"}, "only their format"),
        ("a.md", "new", {"speed": 9}, "speed"),
        ("a.srt", "new", {}, "no chapters"),
        ("a.srt", "a.wav", {"loudness": -20}, "dub"),
    ],
)
def test_a_bad_setting_is_refused_and_leaves_nothing(tts, tmp_path, monkeypatch, source, out, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.md").write_text(BOOK)
    (tmp_path / "a.srt").write_text("00:00:01,000 --> 00:00:02,000\nHi.")
    (tmp_path / "a.png").write_bytes(picture("PNG"))
    with pytest.raises(VarstokError, match=cause):
        speak_file(tts, source, out, **options)
    assert len([*tmp_path.iterdir()]) == 3


def test_speech_that_the_decoder_makes_too_loud_is_limited_and_not_clipped(tts, monkeypatch):
    plain, limited = tts.speak("Stop!", seed=0), rendering.limited
    monkeypatch.setattr(rendering, "limited", lambda sounds, rate: limited((8 * each for each in sounds), rate))
    loud = tts.speak("Stop!", seed=0).abs()
    assert 8 * plain.abs().max() > 1 and decibels(loud.max().item()) == pytest.approx(-3, abs=0.01)
    assert (loud > 0.99 * loud.max()).float().mean() < 0.005
