import base64
import re
import secrets
from itertools import pairwise

import httpx
import numpy as np
import pytest
import soundfile
from demo_page import download, hold, hold_reply, press, record, samples_of, upload
from playwright.sync_api import expect

from varstok_tts import Synthesizer

# Keeps what the page sends to the loudspeaker: when each piece starts, and its samples.
TAP = """() => {
  window.played = [];
  window.plainStart ??= AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (...when) {
    if (window.liveContext !== this.context) played.length = 0;
    played.push([Math.round(when[0] * this.context.sampleRate), this.buffer.getChannelData(0).slice()]);
    window.liveContext = this.context;
    plainStart.apply(this, when);
  };
}"""
AS_BASE64 = "played.map(([start, samples]) => [start, new Uint8Array(samples.buffer).toBase64()])"
PARAGRAPH = (
    "The rain had stopped by morning, and the road to the harbour was already drying in the wind. "
    "She locked the door, counted her coins twice, and set off before anyone else was awake. "
    "At the bridge an old man was mending a net. He looked up, nodded, and told her that the ferry would be late. "
    "So she sat down on the wall beside him, and they watched the gulls together until the bell rang."
)
LONG_TEXT = " ".join(f"Line {number * 977}." for number in range(300))
NUMBERS = "On March 4th, Dr. Lee paid $12.50 for 3 books."
RECORDING = "#speak-recording"


@pytest.fixture
def page(opened):
    opened.evaluate(TAP)
    opened.get_by_role("radio", name="mezzo").check()
    return opened


def facts(page):
    return page.locator("#speak-notice .facts")


def speak(page, text, seed):
    page.get_by_label("Text", exact=True).fill(text)
    page.get_by_label("Seed").fill(str(seed))
    press(page, "Speak")


def spoken(page, seed):
    expect(facts(page)).to_have_text(re.compile(rf"^\d+ tokens .* RTF [\d.]+ · seed {seed}$"))
    return samples_of(download(page, "speak"))


def start_long_text(page):
    """The path of its job."""
    with page.expect_request(lambda request: request.method == "PUT") as started:
        speak(page, LONG_TEXT, 1)
    expect(facts(page)).to_have_text(re.compile(r"^Speaking · \d+ tokens"))
    page.wait_for_function("played.length")
    return started.value.url


def assert_heard(page, samples):
    heard = "length => played.reduce((sum, [, samples]) => sum + samples.length, 0) >= length"
    page.wait_for_function(heard, arg=len(samples))
    pieces = [(start, np.frombuffer(base64.b64decode(data), "<f4")) for start, data in page.evaluate(AS_BASE64)]
    assert np.array_equal(np.concatenate([piece for _, piece in pieces]), samples)
    assert all(start + len(piece) <= following for (start, piece), (following, _) in pairwise(pieces))


def outcome(demo_url, form):
    url = f"{demo_url}/jobs/speak/{secrets.token_hex(16)}"
    status = httpx.put(url, json=form, timeout=60).json()
    while status["state"] == "running":
        status = httpx.get(url, timeout=60).json()
    return status


def choose_model(page, name):
    page.get_by_label("Model", exact=True).click()
    page.get_by_role("option", name=name).click()


def ask_for_numbers(page, button):
    if button == "Speak":
        page.get_by_label("Text", exact=True).fill(NUMBERS)
    press(page, button)


def assert_all_hold_the_numbers(page, tts):
    samples = spoken(page, 1)
    assert samples == pytest.approx(tts.speak(NUMBERS, "mezzo", seed=1).numpy(), abs=2e-3)
    assert_heard(page, samples)
    expect(page.get_by_label("Text", exact=True)).to_have_value(NUMBERS)
    assert "$12.50" in download(page, "speak", "SRT").decode()


def test_with_the_cache_on_the_page_plays_the_samples_of_its_wav(visit, demo_url):
    page = visit(demo_url)
    expect(page.get_by_label("Seed")).to_be_visible()
    page.evaluate(TAP)
    # With some latency, the file has always grown again by the time that the page asks for its new part.
    link = {"offline": False, "latency": 100, "downloadThroughput": -1, "uploadThroughput": -1}
    devtools = page.context.new_cdp_session(page)
    devtools.send("Network.enable")
    devtools.send("Network.emulateNetworkConditions", link)
    for seed in range(5):
        speak(page, PARAGRAPH, seed)
        samples = spoken(page, seed)
        assert len(samples) > 20 * 24_000
        assert_heard(page, samples)
    page.close()


def test_the_page_plays_the_same_samples_if_a_proxy_ignores_ranges_and_loses_the_last_answer(page):
    lost = []

    def proxy(route):
        if not lost:
            lost.append(route)
        else:
            route.fulfill(body=httpx.get(route.request.url).content)

    page.route("**/*.pcm", proxy)
    speak(page, PARAGRAPH, 10)
    samples = spoken(page, 10)
    lost[0].abort()
    assert_heard(page, samples)
    page.unroute("**/*.pcm")


@pytest.mark.parametrize("button", ["Speak", "Try numbers"])
def test_a_new_request_replaces_the_text_that_is_being_spoken(page, tts, button):
    job = start_long_text(page)
    page.evaluate("() => { window.oldContext = liveContext }")
    with page.expect_response(lambda response: response.request.method == "DELETE"):
        ask_for_numbers(page, button)
    assert_all_hold_the_numbers(page, tts)
    assert page.evaluate("oldContext.state") == "closed"
    assert httpx.get(job).json()["state"] == "stopped"


def test_the_last_of_several_quick_presses_is_spoken(page, tts):
    page.get_by_label("Seed").fill("1")
    with page.expect_request(lambda request: request.method == "PUT" and "$12.50" in request.post_data):
        for button in ("Try a story", "Try a greeting", "Stop", "Try a story", "Try numbers"):
            press(page, button)
    assert_all_hold_the_numbers(page, tts)


@pytest.mark.parametrize("button", ["Speak", "Try numbers"])
def test_a_slow_reply_to_stop_neither_delays_nor_undoes_the_next_request(page, tts, button):
    job, panel = start_long_text(page), page.locator(".job:has(#speak-notice)")
    expect(panel).to_have_attribute("aria-busy", "true")
    release = hold_reply(page, "**/jobs/**", "DELETE")
    replies = []
    page.on("response", lambda response: response.request.method == "DELETE" and replies.append(response.url))
    press(page, "Stop")
    expect(facts(page)).to_have_text("Stopped.")
    expect(panel).to_have_attribute("aria-busy", "false")
    page.wait_for_function("liveContext.state === 'closed'")
    with page.expect_request(lambda request: request.method == "PUT"):
        ask_for_numbers(page, button)
    assert job not in replies
    spoken(page, 1)
    assert httpx.get(job).json()["state"] == "stopped"
    release()
    page.wait_for_timeout(500)  # for the page to act on the reply
    assert_all_hold_the_numbers(page, tts)


def test_speak_works_while_stop_has_not_reached_the_server(page, tts):
    job = start_long_text(page)
    release = hold(page, "**/jobs/**", "DELETE")
    press(page, "Stop")
    expect(facts(page)).to_have_text("Stopped.")
    page.wait_for_function("liveContext.state === 'closed'")
    speak(page, "Good day.", 2)
    samples = spoken(page, 2)
    with page.expect_response(lambda response: response.request.method == "DELETE"):
        release()
    assert httpx.get(job).json()["state"] == "stopped"
    assert samples == pytest.approx(tts.speak("Good day.", "mezzo", seed=2).numpy(), abs=2e-3)
    assert np.array_equal(spoken(page, 2), samples)
    assert_heard(page, samples)


def test_a_request_that_arrives_late_does_not_replace_a_newer_one(page):
    held = []
    page.route("**/jobs/**", lambda route: held.append(route), times=1)
    speak(page, LONG_TEXT, 1)
    expect(facts(page)).to_have_text("Starting…")
    speak(page, "Second.", 3)
    spoken(page, 3)
    with page.expect_response(lambda response: response.request.method == "DELETE"):
        held[0].continue_()
    assert httpx.get(held[0].request.url).json()["state"] == "stopped"
    assert "Second." in download(page, "speak", "SRT").decode()


def test_speech_and_subtitles_download_under_one_name_and_stop_pauses_the_player(page):
    speak(page, "It costs $5.", 4)
    spoken(page, 4)
    names = page.locator("#speak-result a").evaluate_all("links => links.map(link => link.download)")
    assert names == ["speech.wav", "speech.srt", "speech.vtt", "speech.json"]
    assert download(page, "speak", "SRT").decode().endswith("\nIt costs $5.\n\n")
    sound = page.locator("#speak-result audio")
    sound.evaluate("sound => { sound.loop = true; return sound.play() }")
    press(page, "Stop")
    expect(sound).to_have_js_property("paused", True)
    expect(facts(page)).to_have_text(re.compile("^Stopped"))


def test_speak_waits_for_an_upload_which_is_cloned_streamed_and_downloaded(page, tts, clips, as_webm):
    prompt = as_webm(clips[0])
    release = hold(page, "**/upload?*", "POST")
    page.locator(f"{RECORDING} input[type=file]").set_input_files(prompt)
    speak(page, "Good day to you.", 5)
    expect(facts(page)).to_have_text("Waiting for the upload…")
    release()
    samples = spoken(page, 5)
    assert samples == pytest.approx(tts.speak("Good day to you.", tts.voice(prompt), seed=5).numpy(), abs=2e-3)
    assert_heard(page, samples)


def test_a_recording_stays_while_another_voice_is_picked(page, tts, clips):
    upload(page, RECORDING, clips[0])
    expect(page.get_by_role("radio", name="my recording")).to_be_checked()
    expect(page.locator(f"{RECORDING} .source-selection")).to_be_hidden()  # a click there would erase it
    for seed, (choice, voice) in enumerate([("bass", "bass"), ("my recording", clips[0])], 6):
        page.get_by_role("radio", name=choice).check()
        speak(page, "Hi.", seed)
        assert spoken(page, seed) == pytest.approx(tts.speak("Hi.", voice, seed=seed).numpy(), abs=2e-3)
    page.locator(RECORDING).get_by_role("button", name="Clear").click()
    expect(page.get_by_role("radio", name=tts.default_voice)).to_be_checked()
    page.get_by_role("radio", name="my recording").check()
    press(page, "Speak")
    expect(page.locator("#speak-notice .problem")).to_contain_text("There is no recording yet")


@pytest.mark.parametrize("stops_first", [True, False])
def test_speak_waits_for_what_the_microphone_heard(page, stops_first):
    box = page.locator(RECORDING)
    page.get_by_label("Text", exact=True).fill("Hi.")
    record(box, 2)
    clicks = [f"{RECORDING} .stop-button"] * stops_first + ["#speak-start"]
    with page.expect_request(lambda request: request.method == "PUT") as started:
        page.evaluate("clicks => clicks.forEach(each => document.querySelector(each).click())", clicks)
    assert soundfile.info(started.value.post_data_json["recording"]).duration > 1
    box.get_by_role("button", name="Clear").click()
    box.get_by_role("button", name="Upload file").click()


def test_an_example_erases_no_text_of_the_visitors(visit, demo_url):
    page = visit(demo_url)
    text, back = page.get_by_label("Text", exact=True), page.get_by_role("button", name="Back to my text")
    press(page, "Try numbers")
    expect(text).to_have_value(NUMBERS)
    expect(back).to_be_hidden()
    for own in ("My speech.", "My letter."):
        text.fill(own)
        press(page, "Try numbers")
        expect(text).to_have_value(NUMBERS)
    text.fill("My list.")
    for own in ("My letter.", "My speech.", "My list."):
        back.click()
        expect(text).to_have_value(own)
    page.close()


def test_an_emptied_speed_box_means_normal_speed(page):
    speed = page.get_by_role("spinbutton", name="Speed").first
    speed.fill("1.5")
    speed.fill("")
    with page.expect_request(lambda request: request.method == "PUT") as started:
        speak(page, "Hi.", 9)
    assert started.value.post_data_json["speed"] == 1
    expect(speed).to_have_value("1")


def test_several_recordings_make_one_voice_and_a_cast_takes_files(visit, demo_url, tts, clips):
    page, script = visit(demo_url), "Listen.\n\nIda: Hello.\n\nTom: Goodbye."
    for section, box, files in [("More recordings", "more", clips[:2]), ("Cast", "cast-files", clips[2:4])]:
        page.get_by_role("button", name=section).click()
        page.locator(f"#speak-{box} input[type=file]").set_input_files(files)
    page.get_by_role("textbox", name="Who has which voice").fill(f"Ida = soprano\n\nTom={clips[3].stem}")
    speak(page, script, 11)
    expected = tts.speak(script, tts.voice(clips[:2]), seed=11, cast={"Ida": "soprano", "Tom": clips[3]})
    assert spoken(page, 11) == pytest.approx(expected.numpy(), abs=2e-3)
    spans = rf"^Cloned from [\d.]+–[\d.]+.* s of {clips[0].name}; .* s of {clips[1].name}\.$"
    expect(page.locator("#speak-notice .spans")).to_have_text(re.compile(spans))
    page.close()


def test_a_casts_faults_are_named_and_its_voices_are_never_paths(demo_url, clips):
    for cast, problem in [
        ("Ida: alto", "write each like"),
        ("Ida = alto\nIda = bass", "Ida twice"),
        (f"Ida = {clips[0]}", "neither built in nor among its files"),
        ("Eva = alto", "Eva"),
    ]:
        assert (
            problem
            in outcome(demo_url, {"model": "small", "text": "Ida: Hi.", "voice": "bass", "cast": cast})["problem"]
        )


def test_valle_asks_for_a_transcript_which_goes_with_its_recording(page, clips):
    transcript, words = page.locator("#speak-transcript textarea"), clips[1].with_suffix(".txt").read_text().strip()
    choose_model(page, "valle: the paper's")
    upload(page, RECORDING, clips[1])
    speak(page, "Good day.", 8)
    expect(page.locator("#speak-notice .problem")).to_contain_text("“What the recording says”")
    expect(transcript).to_be_focused()
    transcript.fill(words)
    press(page, "Speak")
    samples, valle = spoken(page, 8), Synthesizer.load("valle")
    choose_model(page, "small: fast")
    assert samples == pytest.approx(valle.speak("Good day.", valle.voice(clips[1], words), seed=8), abs=2e-3)
    upload(page, RECORDING, clips[0])
    expect(transcript).to_have_value("")


def test_errors_and_warnings_are_plain_sentences(page, tmp_path):
    problem, warning = page.locator("#speak-notice .problem"), page.locator("#speak-notice .warning")
    speak(page, "a" * 5000, 4)
    expect(problem).to_have_text("The text has 5,000 characters; the page takes up to 4,096.")
    speak(page, "Hi.", "four")
    expect(problem).to_have_text("The seed must be a whole number, or empty.")
    speak(page, "Hi 你好.", 5)
    spoken(page, 5)
    expect(warning).to_have_text(re.compile(r"^Skipped .*你好.*\.$"))
    expect(problem).to_be_hidden()
    (tmp_path / "notes.wav").write_text("not audio")
    upload(page, RECORDING, tmp_path / "notes.wav")
    speak(page, "Hi.", 6)
    expect(problem).to_have_text(re.compile(r"^The recording is not audio"))


def test_only_an_upload_can_be_a_recording(demo_url, clips):
    form = {"model": "small", "text": "Hi.", "voice": "my recording", "recording": str(clips[0])}
    assert outcome(demo_url, form)["problem"] == "That upload is no longer here; upload it again."


def test_an_upload_from_before_a_restart_does_not_matter_to_a_built_in_voice(demo_url, tmp_path):
    form = {"model": "small", "text": "Hi.", "voice": "bass", "recording": str(tmp_path / "gone.wav")}
    assert outcome(demo_url, form)["state"] == "done"


@pytest.mark.parametrize(
    ("field", "typed", "problem"),
    [
        ("temperature", "5,1", "The temperature must be a number from 0 to 5, or empty."),
        ("temperature", "nan", "The temperature must be a number from 0 to 5, or empty."),
        ("top_k", "-1", "Top-k must be a whole number from 0 up, or empty."),
        ("top_p", "0", "Top-p must be a number above 0 and at most 1, or empty."),
    ],
)
def test_a_bad_sampling_setting_is_told_its_range(demo_url, field, typed, problem):
    assert outcome(demo_url, {"model": "small", "text": "Hi.", "voice": "bass", field: typed})["problem"] == problem
