"""Which format a file is, and what the command line shows of it without a model."""

import io
import json
import shutil
import warnings
import zipfile

import pytest
from epubs import epub_files, write_epub

from varstok import VarstokError
from varstok_tts import Synthesizer
from varstok_tts.documents.sources import chosen, preview, read_document
from varstok_tts.documents.subtitles.cues import Cue
from varstok_tts.models.folder import SHIPPED

FIVE = "".join(f"# Day {number}\n\nIt cost ${number}.\n\n" for number in range(1, 6))
pytestmark = pytest.mark.filterwarnings("ignore:left (unread|out)")


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, "<a/>")
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def from_content(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_document(tmp_path / name)

    return from_content


def words(document, chapters=None):
    return " ".join(" ".join(preview(chosen(document, chapters))).split())


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("a.txt", b"%PDF-1.7\n\x00\x01\x02", "a PDF.*pdftotext"),
        ("a.txt", r"{\rtf1 Hi.}", "RTF.*pandoc"),
        ("a.bin", zipped("word/document.xml"), "DOCX.*pandoc"),
        ("a.odt", zipped("content.xml"), "ODT.*pandoc"),
        ("a.azw3", bytes(range(256)), "Kindle.*ebook-convert"),
        ("a.txt", "% notes\n\\documentclass{book}", "LaTeX"),
        ("a.xml", '<?xml version="1.0"?><FictionBook>', "FictionBook"),
        ("a.txt", '<?xml version="1.0"?><transcript><text start="1">Hi</text></transcript>', "XML"),
        ("a.txt", json.dumps({"events": ["Hi."]}), "JSON"),
        ("a.srt", "{10}{50}Hi.|There.", "MicroDVD.*ffmpeg"),
        ("a.txt", "[10][50]Hi.\n[60][90]Go.", "MPL2"),
        ("a.txt", "00:00:01:Hi.\n00:00:04:Go.", "TMPlayer"),
        ("a.html", "<SAMI><BODY><SYNC Start=0>Hi.", "SAMI"),
        ("a.txt", "[ar:Ann]\n[00:01.50]La la", "LRC"),
        ("a.txt", "My film\n\n1\n00:00:01,000 --> 00:00:02,000\nHi.", "subtitles.*.srt"),
    ],
)
def test_other_formats_are_refused_by_name(read, name, content, told):
    with pytest.raises(VarstokError, match=told):
        read(name, content)


@pytest.mark.parametrize("text", ["PK was his name.", '["Hi," he said.]', "10:30:15: We left.\nIt rained.", "{Hi}"])
def test_prose_that_starts_like_a_format_is_read(read, text):
    assert read("a.txt", text).chapters[0].parts == (text,)


@pytest.mark.parametrize("name", ["a.txt", "a.md"])
def test_a_lone_numeral_that_heads_a_chapter_is_a_number(read, name):
    text = "{0}IV\n\nSo did\nI\n\n{0}V\n\nGo.".format("# " * name.endswith("md"))
    assert words(read(name, text)) == "four so did i five go."


def test_the_content_counts_for_more_than_the_name(read):
    assert read("a.txt", "1\n00:00:01,000 --> 00:00:02,000\nHi.") == [Cue("Hi.", 1, 2)]
    assert words(read("a.txt", "<!DOCTYPE html><title>No</title><p>Yes.")) == "yes."


@pytest.mark.parametrize(
    ("text", "title", "author", "spoken"),
    [
        ("---\n# by hand\n\ntitle: |\n  Far\n  Away\nauthors: [{name: Bo}, Al]\n---\nGo.", "Far Away", "Bo, Al", "go."),
        ("---\ntitle: Dune: Messiah\n---\nGo.", "Dune: Messiah", "", "go."),
        ('+++\ntitle = "1984"\n+++\nGo.', "1984", "", "go."),
        ("---\nAnn: Who is it?\nBo: Me.\n\n---\nGo.", "", "", "ann: who is it? bo: me. go."),
        ("---\nWarning: dogs.\n\nWe ran.\n\n---\nGo.", "", "", "warning: dogs. we ran. go."),
        ('# Far {.big lang="en"}\n::: {.note}\n[Go]{.caps} {now}.\n:::\n\\clearpage', "Far", "", "far go, now."),
        ("Go.[^a] Run.^[Fast.]\n\n[^a]: By bus,\nor not.\n\n    Or train.\n\nEnd.", "", "", "go. run. end."),
    ],
)
def test_markdown_keeps_its_story_and_loses_its_machinery(read, text, title, author, spoken):
    book = read("a.md", text)
    assert (book.title, book.author, words(book)) == (title, author, spoken)


@pytest.mark.parametrize(
    ("upper", "lower", "chapters"),
    [
        (["Spring", "Fall"], ["Ann", "Bo"], ["Spring", "Fall"]),
        (["I", "II"], ["Ann", "Bo"], ["I", "II"]),
        (["Part One", "Part Two"], ["Ann", "Bo"], ["Ann", "Bo"] * 2),
        (["Spring", "Fall"], ["Chapter 1", "Chapter 2"], ["Chapter 1", "Chapter 2"] * 2),
        (["Spring", "Fall"], ["Chapter review", "Chapter 2 quiz"], ["Spring", "Fall"]),
        (["Spring", "Fall"], ["Chapter 1 Review"], ["Spring", "Fall"]),
        (
            ["A Good Book", "Part of Me", "Volume Control"],
            ["Ann", "Bo"],
            ["A Good Book", "Part of Me", "Volume Control"],
        ),
        (["Book the First", "The Second Book"], ["Ann", "Bo"], ["Ann", "Bo"] * 2),
        (["1", "2"], ["I", "II"], ["1", "2"]),
    ],
)
def test_chapters_are_the_highest_headings_that_are_no_parts(read, upper, lower, chapters):
    text = "".join(f"# {one}\n" + "".join(f"## {other}\nGo.\n" for other in lower) for one in upper)
    assert [chapter.title for chapter in read("a.md", text).chapters] == chapters


def test_sections_with_names_of_their_own_leave_numbered_chapters_whole(read):
    book = read("a.md", "# 1\n## Oak\nGo.\n## Elm\nGo.\n# 2\n## Ash\nGo.\n## Yew\nGo.")
    assert [chapter.title for chapter in book.chapters] == ["1", "2"]


def test_a_chapter_level_overrules_the_guess_and_the_contents(cli, tmp_path):
    def listed(path, level):
        _, printed, error = cli("speak", "--text-file", path, "--list-chapters", "--chapter-level", level)
        return [line.split()[1] for line in printed.splitlines()] or error

    (book := tmp_path / "a.md").write_text("# Spring\n## Oak\nGo.\n## Elm\nGo.\n# Fall\n## Ash\nGo.")
    assert listed(book, 1) == ["Spring", "Fall"] and listed(book, 2) == ["Oak", "Elm", "Ash"]
    assert "no headings of level 3; give 1 or 2" in listed(book, 3)
    assert "plain text" in listed(book.rename(tmp_path / "a.txt"), 1)
    files = epub_files([("Listed", "</p><h2>Oak</h2><p>Go.</p><h2>Elm</h2><p>Go.")], version=2)
    assert listed(write_epub(tmp_path / "a.epub", files), 2) == ["Oak", "Elm"]


@pytest.mark.parametrize(
    ("name", "text", "whole"),
    [
        ("a.md", "# Contents\n- [Go](#go)\n# Go", "contents go go"),
        ("a.html", '<p>Go</p><footer id="pg-footer">Terms</footer>', "go terms"),
        ("a.txt", "Go\n*** END OF THE PROJECT GUTENBERG EBOOK", "go end of the project gutenberg ebook"),
    ],
)
def test_contents_and_licences_are_left_out_of_any_book(read, name, text, whole):
    assert (words(read(name, text)), words(read(name, text), "all")) == ("go", whole)


@pytest.mark.parametrize("pause", ['<break time="20s"/>', "[pause:soon]", "[pause:6s]\n\n[pause:6s]", "[take:0]"])
def test_a_bad_direction_is_refused_before_any_work(read, pause):
    with pytest.raises(VarstokError, match=r'in the chapter "Last", .*(pause|take)'):
        chosen(read("a.md", f"{FIVE}# Last\nWait. {pause} Go."), None)


@pytest.mark.parametrize(("chapters", "numbers"), [("2-3, 5", [2, 3, 5]), ("4-,1,4", [1, 4, 5]), (range(1, 3), [1, 2])])
def test_chapters_are_chosen_by_number(read, chapters, numbers):
    assert [each.title for each in chosen(read("a.md", FIVE), chapters).chapters] == [f"Day {n}" for n in numbers]


@pytest.mark.parametrize("chapters", ["0", "6", "2-9", "7-", "3-2", "", "1,,2", "two", [], [1.5]])
def test_a_bad_choice_is_refused(read, chapters):
    with pytest.raises(VarstokError, match=r"no chapter \d, as the book has 5|cannot read the chapters"):
        chosen(read("a.md", FIVE), chapters)


def test_the_command_lists_chapters_and_prints_words_without_a_model(cli, tmp_path, monkeypatch):
    monkeypatch.delattr(Synthesizer, "load")
    (tmp_path / "words.txt").write_text("night = evening")
    speak = ["speak", "--text-file", write_epub(tmp_path / "a.epub")]
    listed = "1  The Start (1 s)\n2  Tom & <i>Jerry</i> (1 s)\n3  The End (1 s)\n"
    assert cli(*speak, "--list-chapters")[:2] == (0, listed)
    printed = cli(*speak, "--print-text", "--chapters", "1,3", "--lexicon", tmp_path / "words.txt")
    assert printed[:2] == (0, "it cost five dollars.\n\ngood evening.\n")
    assert "--out" in cli(*speak)[2]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.md", "# One\nShe wrote 猫 on it.\n# 犬\n犬"),
        ("a.txt", "Je ne suis pas dans la maison."),
        ("a.srt", "00:00:01,000 --> 00:00:04,000\n猫\n\n00:00:05,000 --> 00:00:09,000\n(bark) Go."),
        ("a.txt", "猫"),
    ],
)
def test_printing_gives_the_warnings_and_refusals_of_speaking(cli, tmp_path, name, text):
    def told(*options):
        with warnings.catch_warnings(record=True, action="always") as warned:
            status, _, error = cli("speak", "--text-file", tmp_path / name, *options)
        return {str(each.message) for each in warned if each.category is UserWarning}, status and error

    (tmp_path / name).write_text(text, encoding="utf-8")
    assert told("--print-text") == told("--print-phonemes") == told("--out", tmp_path / "a.wav") != (set(), 0)


def test_printing_follows_the_language_of_the_model(cli, tmp_path):
    model = shutil.copytree(SHIPPED, tmp_path / "model")
    config = json.loads((model / "config.json").read_text())
    config["model"]["language"] = "de"
    (model / "config.json").write_text(json.dumps(config))
    speak = ["speak", "--text", "Es sind 3.", "--print-text", "--print-phonemes"]
    assert cli(*speak, "--model", model)[1] == "Es sind drei.\nɛs zɪnt dɾˈaɪ\n"
    assert cli(*speak)[1].split()[2::3] == ["three.", "θɹˈiː"]
