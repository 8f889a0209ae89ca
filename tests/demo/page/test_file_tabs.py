import io
import json
import re

import httpx
import pytest
import soundfile
from demo_page import download, press, upload
from epubs import CHAPTERS, epub_files, write_epub
from playwright.sync_api import expect

from varstok_tts.documents.subtitles.cues import clock

SPEAKING = re.compile(r"^Speaking · \d+% · [\d:]+ left$")


@pytest.fixture
def page(opened):
    return opened


def choose_file(page, tab, path):
    page.get_by_role("tab", name=tab).click()
    upload(page, f"#{tab.lower()}-file", path)
    expect(page.locator(f"#{tab.lower()}-file")).to_contain_text(path.suffix)


def parts(scratch):
    return {part: part.stat().st_mtime_ns for part in scratch.glob("*/parts/*/[!.]*.flac")}


def reload(page, tab="Book"):
    page.reload()
    page.get_by_role("tab", name=tab).click()


def test_a_book_plays_by_chapter_and_its_text_stays_text(page, tmp_path):
    chapters = [CHAPTERS[0], ("<img src=x> ${1 + 1}", "Use &lt;b&gt;.")]
    choose_file(page, "Book", write_epub(tmp_path / "tale.epub", epub_files(chapters)))
    press(page, "Read it")
    rows = page.locator("#book-result .chapters button")
    expect(rows.locator("span")).to_have_text([title for title, _ in chapters])
    assert download(page, "book")[4:11] == b"ftypM4B"
    page.locator("#book-result audio").evaluate("sound => { sound.playbackRate = 0.25 }")
    rows.last.click()
    expect(page.locator("#book-result .caption")).to_have_text("Use <b>.")
    (tmp_path / "broken.epub").write_text("not a book")
    choose_file(page, "Book", tmp_path / "broken.epub")
    press(page, "Read it")
    expect(page.locator("#book-notice .problem")).to_have_text(re.compile("^The file is not an EPUB"))


def test_a_books_chapters_are_listed_and_can_be_chosen(page, tmp_path):
    choose_file(page, "Book", write_epub(tmp_path / "chosen.epub"))
    expect(page.get_by_label("In this book")).to_have_value(re.compile(r"\n2  Tom & <i>Jerry</i> \(1 s\)\n3  "))
    page.get_by_label("Chapters").fill("4")
    press(page, "Read it")
    expect(page.locator("#book-notice .problem")).to_have_text(
        "There is no chapter 4, as the book has 3; the list shows them."
    )
    page.get_by_label("Chapters").fill("1, 3")
    press(page, "Read it")
    expect(page.locator("#book-result .chapters button span")).to_have_text(["The Start", "The End"])
    choose_file(page, "Book", write_epub(tmp_path / "next.epub", epub_files(CHAPTERS[:1])))
    expect(page.get_by_label("In this book")).to_have_value("1  The Start (1 s)")
    expect(page.get_by_label("Chapters")).to_have_value("")


def test_the_heading_level_overrules_the_guess(page, tmp_path):
    def choose_level(name):
        page.get_by_label("Heading level").click()
        page.get_by_role("option", name=name).click()

    (tmp_path / "guide.md").write_text("# Soups\n\n## Leek\n\nBoil.\n\n## Pea\n\nStir.\n\n# Pies\n\n## Plum\n\nBake.")
    choose_file(page, "Book", tmp_path / "guide.md")
    choose_level("1")
    expect(page.get_by_label("In this book")).to_have_value(re.compile(r"^1  Soups .*\n2  Pies .*$"))
    choose_level("2")
    expect(page.get_by_label("In this book")).to_have_value(re.compile("Pea"))
    press(page, "Read it")
    expect(page.locator("#book-result .chapters")).to_contain_text("Pea")
    choose_level("5")
    press(page, "Read it")
    expect(page.locator("#book-notice .problem")).to_contain_text("1 or 2 as the heading level")


def test_another_format_is_not_spoken_again_and_a_finished_book_is_found_again(page, scratch, tmp_path):
    earlier = parts(scratch)
    choose_file(page, "Book", write_epub(tmp_path / "story.epub", epub_files()))
    press(page, "Read it")
    expect(page.locator("#book-result a").first).to_have_attribute("download", "story.m4b")
    spoken = parts(scratch)
    page.get_by_role("radio", name="opus").check()
    press(page, "Read it")
    expect(page.locator("#book-result a").first).to_have_attribute("download", "story.opus")
    assert len(spoken) == len(earlier) + len(CHAPTERS) and parts(scratch) == spoken
    reload(page)
    expect(page.locator("#book-notice .facts")).to_have_text("Done.")
    expect(page.locator("#book-file")).to_contain_text("story")
    page.get_by_label("Chapters").fill("one")
    press(page, "Read it")
    for _ in range(2):
        expect(page.locator("#book-notice .problem")).to_contain_text("one")
        assert download(page, "book").startswith(b"OggS")
        reload(page)


def test_a_plain_text_goes_on_after_a_stop_and_a_reload_and_another_tab_leaves_it_alone(page, clips, tmp_path):
    facts = page.locator("#book-notice .facts")
    (tmp_path / "diary.txt").write_text(" ".join(f"This is day {number}." for number in range(900)))
    choose_file(page, "Book", tmp_path / "diary.txt")
    upload(page, "#book-recording", clips[0])
    with page.expect_request(lambda request: request.method == "PUT") as first:
        press(page, "Read it")
    expect(facts).to_have_text(re.compile(r"^Speaking · [2-9]%"))
    with page.expect_response(lambda response: response.request.method == "DELETE"):
        press(page, "Stop")
    reload(page)
    expect(facts).to_have_text("Stopped. Press “Read it” to go on.")
    expect(page.get_by_role("radio", name="my recording")).to_be_checked()
    with page.expect_response(lambda response: response.request.method == "PUT") as again:
        press(page, "Read it")
    assert again.value.request.post_data == first.value.post_data
    assert int(re.search(r"(\d+)%", again.value.json()["facts"])[1]) >= 2

    with page.context.new_page() as other:
        other.goto(page.url)
        other.get_by_role("tab", name="Book").click()
        expect(other.locator("#book-file")).to_contain_text("diary")
        (tmp_path / "note.txt").write_text("Back soon.")
        choose_file(other, "Book", tmp_path / "note.txt")
        press(other, "Read it")
        expect(other.locator("#book-result a").first).to_have_attribute("download", re.compile("^note"))
    assert httpx.get(again.value.url).json()["state"] == "running"
    press(page, "Stop")
    page.locator("#book-recording").get_by_role("button", name="Clear").click()


def test_a_running_book_goes_on_in_another_format(page, scratch, tmp_path):
    facts, earlier = page.locator("#book-notice .facts"), parts(scratch)
    lines = " ".join(f"This is line {number}." for number in range(1000))
    (tmp_path / "saga.md").write_text(f"# One\n\n# Two\n\n{lines}")
    choose_file(page, "Book", tmp_path / "saga.md")
    page.get_by_role("radio", name="m4b").check()
    with page.expect_request(lambda request: request.method == "PUT") as first:
        press(page, "Read it")
    expect(facts).to_have_text(re.compile(r"^Speaking · [1-9]"))
    spoken = parts(scratch)
    page.get_by_role("radio", name="mp3").check()
    assert httpx.get(first.value.url).json()["state"] == "running"
    with page.expect_request(lambda request: request.method == "PUT"):
        press(page, "Read it")
    expect(facts).to_have_text(SPEAKING)
    press(page, "Stop")
    assert httpx.get(first.value.url).json()["state"] == "stopped"
    assert earlier.items() < spoken.items() <= parts(scratch).items()
    assert {part.parent for part in parts(scratch)} == {part.parent for part in spoken}


def test_a_running_book_outlasts_a_double_click_a_network_cut_and_a_reload(page, tmp_path):
    facts, problem = page.locator("#book-notice .facts"), page.locator("#book-notice .problem")
    (tmp_path / "long.txt").write_text(" ".join(f"This is line {number}." for number in range(5000)))
    choose_file(page, "Book", tmp_path / "long.txt")
    started = set()
    page.on("request", lambda request: request.method == "PUT" and started.add(request.url))
    page.get_by_role("button", name="Read it").dblclick()
    expect(facts).to_have_text(SPEAKING)
    press(page, "Read it")
    page.context.set_offline(True)
    expect(problem).to_contain_text("does not answer")
    page.context.set_offline(False)
    expect(problem).to_be_hidden()
    reload(page)
    expect(facts).to_have_text(SPEAKING)
    expect(page.locator("#book-notice .source")).to_have_text("long.txt")
    assert len(started) == 1
    press(page, "Stop")
    expect(facts).to_have_text(re.compile("^Stopped"))

    (tmp_path / "film.srt").write_text("1\n00:00:01,000 --> 00:00:03,000\n<i>Good morning.</i>\n")
    choose_file(page, "Dub", tmp_path / "film.srt")
    press(page, "Dub it")
    samples, rate = soundfile.read(io.BytesIO(download(page, "dub")))
    words = json.loads(download(page, "dub", "JSON"))
    assert [word["text"] for word in words] == ["Good", "morning."]
    assert 1 <= samples.nonzero()[0][0] / rate <= words[0]["end"] < words[1]["end"] <= 3


def test_a_dub_names_every_cue_that_is_late(page, tmp_path):
    cues = [f"{clock(number / 10)} --> {clock((number + 1) / 10)}\nNo.\n\n" for number in range(22)]
    (tmp_path / "tight.vtt").write_text("".join(["WEBVTT\n\n", *cues]))
    choose_file(page, "Dub", tmp_path / "tight.vtt")
    press(page, "Dub it")
    expect(page.locator("#dub-result a").first).to_have_attribute("download", "tight.wav")
    warnings = page.locator("#dub-notice .warning").text_content()
    assert (warnings.count("does not fit"), len(re.findall(r"starts [\d.]+ s late", warnings))) == (22, 21)


@pytest.mark.parametrize(
    ("tab", "action", "name", "script"),
    [
        ("Book", "Read it", "play.txt", "Ida: Hello.\n\nTom: Goodbye."),
        (
            "Dub",
            "Dub it",
            "play.vtt",
            "WEBVTT\n\n00:00.000 --> 00:02.000\n<v Ida>Hello.\n\n00:02.000 --> 00:04.000\nTom: Goodbye.\n",
        ),
    ],
    ids=["book", "dub"],
)
def test_a_file_is_spoken_by_its_cast(page, tmp_path, tab, action, name, script):
    (tmp_path / name).write_text(script)
    choose_file(page, tab, tmp_path / name)
    page.get_by_role("button", name="Cast").click()
    (cast := page.get_by_role("textbox", name="Who has which voice")).fill("Ida = soprano\nTom = bass")
    with page.expect_request(lambda request: request.method == "PUT") as started:
        press(page, action)
    assert started.value.post_data_json["cast"] == cast.input_value() != ""
    expect(page.locator(f"#{tab.lower()}-result a").first).to_have_attribute("download", re.compile("^play"))
    words = json.loads(download(page, tab.lower(), "JSON"))
    assert [(word.get("speaker"), word["text"]) for word in words] == [("Ida", "Hello."), ("Tom", "Goodbye.")]
    reload(page, tab)
    expect(cast).to_have_value("Ida = soprano\nTom = bass")
    cast.fill("")


def test_a_warning_shows_no_path_of_the_server(page, scratch, tmp_path):
    files = {name: each for name, each in epub_files(CHAPTERS[:1]).items() if not name.endswith(".jpg")}
    choose_file(page, "Book", write_epub(tmp_path / "coverless.epub", files))
    press(page, "Read it")
    warning = page.locator("#book-notice .warning")
    expect(warning).to_contain_text(re.compile("^Left out the cover: .*the file"))
    expect(warning).not_to_contain_text(scratch.name)
