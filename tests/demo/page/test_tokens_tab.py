import httpx
import numpy as np
import pytest
from demo_page import fetched, record, samples_of, upload
from playwright.sync_api import expect

from varstok.audio.reading import read_audio
from varstok.files.containers import SYNTHETIC_TAG
from varstok.model_folder import SHIPPED_TOKENIZER


@pytest.fixture
def page(opened):
    opened.get_by_role("tab", name="Tokens").click()
    opened.locator("#recording").wait_for()
    return opened


def download(page, box):
    return fetched(page.locator(f"{box} a[download]"))


def expect_rates(page, tokens):
    expect(page.locator("#tokens-notice")).to_contain_text(f"{tokens.rate:.1f} tokens/s · {tokens.bitrate:.0f} bit/s")


def test_a_recording_from_the_microphone_is_tokenized(page):
    box = page.locator("#recording")
    record(box, 2)
    box.get_by_role("button", name="Stop", exact=True).click()
    assert np.abs(samples_of(download(page, "#original"))).max() > 0.01
    box.get_by_role("button", name="Clear").click()
    box.get_by_role("button", name="Upload file").click()
    expect(page.locator("#original a[download]")).to_have_count(0)


def test_the_threshold_moves_the_rate(page, tts, clips):
    waveform, rate = read_audio(clips[1])
    upload(page, "#recording", clips[1])
    rates, plots = [], set()
    for threshold in (0.1, 0.99):
        tokens = tts.tokenizer.encode(waveform, rate, threshold=threshold)
        page.locator("#threshold input[type=range]").fill(str(threshold))
        expect_rates(page, tokens)
        rates.append(tokens.rate)
        plots.add(page.locator("#boundaries img").get_attribute("src"))
    assert rates[0] < rates[1] and len(plots) == 2
    original, reconstruction = download(page, "#original"), download(page, "#reconstruction")
    assert samples_of(original) == pytest.approx(waveform.numpy())
    assert samples_of(reconstruction) == pytest.approx(tts.tokenizer.decode(tokens).clamp(-1, 1).numpy(), abs=2e-3)
    assert [SYNTHETIC_TAG.encode() in audio for audio in (original, reconstruction)] == [False, True]


def test_a_number_box_may_be_empty_or_out_of_range(page, tts, clips):
    waveform, rate = read_audio(clips[1])
    upload(page, "#recording", clips[1])
    for typed, threshold in [("7", 1), ("", None)]:
        page.locator("#threshold input[type=number]").fill(typed)
        expect_rates(page, tts.tokenizer.encode(waveform, rate, threshold=threshold))
    page.get_by_role("spinbutton", name="Plot from second").fill("")
    page.locator("#threshold input[type=range]").evaluate(
        "range => { range.value = 0.1; range.dispatchEvent(new Event('input', { bubbles: true })) }"
    )
    expect_rates(page, tts.tokenizer.encode(waveform, rate, threshold=0.1))
    expect(page.get_by_text("Error", exact=True)).to_have_count(0)


@pytest.fixture
def components_for(hosted, tmp_path, monkeypatch):
    monkeypatch.setenv("GRADIO_TEMP_DIR", str(tmp_path / "scratch"))
    monkeypatch.setenv("GRADIO_ANALYTICS_ENABLED", "False")
    from varstok_demo.page.app import create_app

    def components(model):
        with hosted(create_app(model, "cpu")) as url:
            return httpx.get(f"{url}/config", timeout=60).json()["components"]

    return components


def test_a_tokenizer_alone_gets_the_tokens_tab(components_for):
    components = components_for(str(SHIPPED_TOKENIZER))
    assert [part["props"]["label"] for part in components if part["type"] == "tabitem"] == ["Tokens"]


def test_a_model_of_another_language_is_given_no_english_example(components_for, tts, monkeypatch):
    monkeypatch.setattr(tts, "language", "nl")
    monkeypatch.setattr("varstok_tts.Synthesizer.load", lambda *_: tts)
    values = [str(part["props"].get("value")) for part in components_for(None)]
    assert "This model speaks Dutch." in values
    assert [value for value in values if value.startswith(("Try", "Hello"))] == ["Try numbers"]
