"""The demo in a browser, with the shipped model, no ffmpeg and no network."""

import io
import re

import httpx
import numpy as np
import pytest
import soundfile
from epubs import CHAPTERS, epub_files, write_epub
from playwright.sync_api import expect

from varstok.audio.reading import read_audio
from varstok.files.model_folder import SHIPPED_TOKENIZER
from varstok_tts import Synthesizer

# Keeps what the page sends to the loudspeaker.
TAP = """() => {
  window.played = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (...when) {
    played.push(Array.from(this.buffer.getChannelData(0)));
    window.liveContext = this.context;
    start.apply(this, when);
  };
}"""


@pytest.fixture(scope="module")
def opened(visit, launched):
    with launched("demo") as (_, url):
        page = visit(url)
        page.evaluate(TAP)
        yield page


@pytest.fixture
def page(opened):
    opened.get_by_role("tab", name="Speak").click()
    opened.evaluate("played.length = 0")
    return opened


def upload(page, box, path):
    if (clear := page.locator(box).get_by_role("button", name="Clear")).count():
        clear.click()
    page.locator(f"{box} input[type=file]").set_input_files(path)
    expect(clear).to_be_visible()


def speak(page, text, seed):
    page.get_by_label("Text", exact=True).fill(text)
    page.get_by_label("Seed").fill(str(seed))
    page.locator("#speak").click()


def download(page, box):
    link = page.locator(f"{box} a[download]")
    return soundfile.read(io.BytesIO(httpx.get(link.get_attribute("href")).content))[0]


def spoken(page, seed):
    expect(page.locator("#speech-notice .facts")).to_have_text(re.compile(rf"^\d+ tokens .* RTF [\d.]+ · seed {seed}$"))
    return download(page, "#speech")


def test_an_example_speaks_with_one_click(page):
    page.get_by_label("Seed").fill("1")
    page.get_by_role("button", name="Try numbers").click()
    assert spoken(page, 1).std() > 0.003
    expect(page.get_by_label("Text", exact=True)).to_have_value(re.compile(r"\$12\.50"))
    page.get_by_role("button", name="Stop", exact=True).click()
    page.wait_for_function("liveContext.state === 'closed'")


def test_an_uploaded_prompt_is_cloned_streamed_and_downloaded(page, tts, clips, as_webm):
    prompt = as_webm(clips[0])
    upload(page, "#prompt", prompt)
    speak(page, "Good day to you.", 2)
    samples = spoken(page, 2)
    assert samples.std() > 0.003
    assert samples == pytest.approx(tts.speak("Good day to you.", tts.voice(prompt), seed=2).numpy(), abs=2e-3)
    page.wait_for_function("length => played.flat().length >= length", arg=len(samples))
    assert np.array_equal(page.evaluate("played.flat()"), samples)


def test_picking_a_voice_replaces_the_prompt(page, tts, clips):
    upload(page, "#prompt", clips[0])
    expect(page.get_by_role("radio", checked=True)).to_have_count(0)
    page.get_by_role("radio").last.check()
    expect(page.locator("#prompt").get_by_role("button", name="Clear")).to_have_count(0)
    speak(page, "Hi.", 3)
    assert spoken(page, 3) == pytest.approx(tts.speak("Hi.", tts.voice(tts.voice_names[-1]), seed=3).numpy(), abs=2e-3)


def test_the_other_shipped_model_can_be_heard(page):
    def choose(model):
        page.get_by_label("Model", exact=True).click()
        page.get_by_role("option", name=model).click()

    page.get_by_role("radio", name="mezzo").check()
    choose("valle")
    speak(page, "Good day to you.", 7)
    samples = spoken(page, 7)
    choose("small")
    assert samples == pytest.approx(Synthesizer.load("valle").speak("Good day to you.", "mezzo", seed=7), abs=2e-3)


def test_errors_and_warnings_are_plain_sentences(page, tmp_path):
    problem, warning = page.locator("#speech-notice .problem"), page.locator("#speech-notice .warning")
    speak(page, "a" * 5000, 4)
    expect(problem).to_have_text("The text has 5,000 characters; the page takes up to 4,096.")
    speak(page, "Hi.", "four")
    expect(problem).to_have_text("The seed must be a whole number, or empty.")
    speak(page, "Hi 你好.", 5)
    spoken(page, 5)
    expect(warning).to_have_text(re.compile(r"^Skipped .*你好.*\.$"))
    expect(problem).to_be_hidden()
    (tmp_path / "notes.wav").write_text("not audio")
    upload(page, "#prompt", tmp_path / "notes.wav")
    speak(page, "Hi.", 6)
    expect(problem).to_have_text(re.compile(r"^The recording is not audio"))


def test_a_recording_from_the_microphone_is_tokenized(page):
    page.get_by_role("tab", name="Tokens").click()
    box = page.locator("#recording")
    if (clear := box.get_by_role("button", name="Clear")).count():
        clear.click()
    box.get_by_role("button", name="Record audio").click()
    box.get_by_role("button", name="Record", exact=True).click()
    page.wait_for_timeout(2000)
    box.get_by_role("button", name="Stop", exact=True).click()
    assert np.abs(download(page, "#original")).max() > 0.01
    box.get_by_role("button", name="Upload file").click()
    expect(page.locator("#original a[download]")).to_have_count(0)


def test_the_threshold_moves_the_rate(page, tts, clips):
    waveform, rate = read_audio(clips[1])
    page.get_by_role("tab", name="Tokens").click()
    upload(page, "#recording", clips[1])
    rates, plots = [], set()
    for threshold in (0.1, 0.99):
        tokens = tts.tokenizer.encode(waveform, rate, threshold=threshold)
        page.locator("#threshold input[type=range]").fill(str(threshold))
        expect(page.locator("#tokens-notice")).to_contain_text(
            f"{tokens.rate:.1f} tokens/s · {tokens.bitrate:.0f} bit/s"
        )
        rates.append(tokens.rate)
        plots.add(page.locator("#boundaries img").get_attribute("src"))
    assert rates[0] < rates[1] and len(plots) == 2
    assert download(page, "#original") == pytest.approx(waveform.numpy())
    assert download(page, "#reconstruction") == pytest.approx(
        tts.tokenizer.decode(tokens).clamp(-1, 1).numpy(), abs=2e-3
    )


def fetched(page, box, label):
    link = page.locator(box).get_by_role("link", name=label)
    return httpx.get(link.evaluate("link => link.href")).content


def run_file(page, tab, path, action):
    page.get_by_role("tab", name=tab).click()
    upload(page, f"#{tab.lower()}-file", path)
    expect(page.locator(f"#{tab.lower()}-file")).to_contain_text(path.suffix)
    page.get_by_role("button", name=action).click()


def test_speech_comes_with_subtitles(page):
    page.get_by_role("radio").first.check()
    speak(page, "It costs $5.", 7)
    spoken(page, 7)
    assert fetched(page, "#subtitles", "SRT").decode().endswith("\nIt costs $5.\n\n")


def test_a_book_plays_by_chapter_and_its_text_stays_text(page, tmp_path):
    chapters = [CHAPTERS[0], ("<img src=x> ${1 + 1}", "Use &lt;b&gt;.")]
    run_file(page, "Book", write_epub(tmp_path / "tale.epub", epub_files(chapters)), "Read it")
    rows = page.locator("#book-result .chapters button")
    expect(rows.locator("span")).to_have_text([title for title, _ in chapters])
    assert fetched(page, "#book-result", "Audio")[4:11] == b"ftypM4B"
    page.locator("#book-result audio").evaluate("sound => { sound.playbackRate = 0.25 }")
    rows.last.click()
    expect(page.locator("#book-result .caption")).to_have_text("Use <b>.")
    (tmp_path / "broken.epub").write_text("not a book")
    run_file(page, "Book", tmp_path / "broken.epub", "Read it")
    expect(page.locator("#book-notice .problem")).to_have_text(re.compile("^The file is not an EPUB"))


def test_a_stopped_book_makes_room_for_a_dub(page, tmp_path):
    (tmp_path / "long.txt").write_text(" ".join(f"This is line {number}." for number in range(5000)))
    run_file(page, "Book", tmp_path / "long.txt", "Read it")
    expect(page.locator("#book-notice .facts")).to_have_text(re.compile(r"^Speaking · \d+% · [\d:]+ left$"))
    page.get_by_role("button", name="Stop", exact=True).click()
    expect(page.locator("#book-notice .facts")).to_have_text(re.compile("^Stopped"))
    (tmp_path / "film.srt").write_text("1\n00:00:01,000 --> 00:00:01,200\n<i>Good morning.</i>\n")
    run_file(page, "Dub", tmp_path / "film.srt", "Dub it")
    samples, rate = soundfile.read(io.BytesIO(fetched(page, "#dub-result", "Audio")))
    assert not samples[:rate].any() and samples[rate:].std() > 0.003
    expect(page.locator("#dub-notice .warning")).to_contain_text("The cue at 00:00:01.000 does not fit")


def test_a_tokenizer_alone_gets_the_tokens_tab(hosted, tmp_path, monkeypatch):
    monkeypatch.setenv("GRADIO_TEMP_DIR", str(tmp_path / "scratch"))
    monkeypatch.setenv("GRADIO_ANALYTICS_ENABLED", "False")
    from varstok_demo.page.app import create_app

    with hosted(create_app(str(SHIPPED_TOKENIZER), "cpu")) as url:
        components = httpx.get(f"{url}/config", timeout=60).json()["components"]
    assert [part["props"]["label"] for part in components if part["type"] == "tabitem"] == ["Tokens"]
