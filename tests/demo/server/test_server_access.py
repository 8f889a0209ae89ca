"""Pages on other loopback ports call the server from a real browser."""

import httpx
import pytest
from starlette.responses import HTMLResponse

from varstok import VarstokError
from varstok_demo.server.access import parse_origin
from varstok_demo.server.app import create_app

SPEAK = """async ([url, key]) => {
  const body = JSON.stringify({input: "Hi 你好.", voice: "alloy", response_format: "wav"});
  const headers = {"Content-Type": "application/json", "Authorization": `Bearer ${key}`};
  try {
    const reply = await fetch(`${url}/v1/audio/speech`, {method: "POST", headers, body});
    return [reply.status, (await reply.text()).slice(0, 4), reply.headers.has("X-Varstok-Warning")];
  } catch (error) {
    return error.name;
  }
}"""
UPLOAD = """async ([url, name, bytes]) => {
  const body = new FormData();
  body.append("name", name);
  body.append("audio_sample", new Blob([new Uint8Array(bytes)]), "a.flac");
  await fetch(`${url}/v1/audio/voices`, {method: "POST", body, mode: "no-cors"});
}"""


@pytest.fixture(scope="module")
def sites(browser, hosted):
    """Two origins, each with its open page. Intercepting requests would make the browser skip its preflight."""
    blank = HTMLResponse("<title>A site</title>")
    with hosted(blank) as first, hosted(blank) as second, browser.new_context() as context:
        pages = {url: context.new_page() for url in (first, second)}
        for url, page in pages.items():
            page.goto(url)
        yield list(pages.items())


def test_only_an_allowed_origin_can_call(sites, launched):
    (origin, allowed), (_, other) = sites
    flags = ["--allow-origin", f"{origin}/", "--allow-origin", "http://localhost:3000", "--api-key", "secret"]
    with launched("serve", *flags) as (_, url):
        url = url.removesuffix("/v1")
        assert allowed.evaluate(SPEAK, [url, "secret"]) == [200, "RIFF", True]
        assert allowed.evaluate(SPEAK, [url, "wrong"])[0] == 401
        assert other.evaluate(SPEAK, [url, "secret"]) == "TypeError"


def test_with_no_origin_it_is_closed(sites, hosted, tts, tmp_path):
    with hosted(create_app(tts, tmp_path)) as url:
        assert sites[0][1].evaluate(SPEAK, [url, "unused"]) == "TypeError"


def test_only_an_allowed_origin_can_post_a_form(sites, hosted, tts, clips, tmp_path):
    with hosted(create_app(tts, tmp_path, origins=[sites[0][0]])) as url:
        for name, (_, page) in zip(["anna", "bert"], sites, strict=True):
            page.evaluate(UPLOAD, [url, name, list(clips[1].read_bytes())])
        names = {voice["id"] for voice in httpx.get(f"{url}/v1/audio/voices").json()["voices"]}
    assert names - set(tts.voice_names) == {"anna"}


def test_a_form_is_told_by_its_origin_where_the_browser_names_no_site(hosted, tts, tmp_path):
    with hosted(create_app(tts, tmp_path, origins=["http://good.example"])) as url:
        senders = [{"Origin": each} for each in ("http://other.example", "null", "http://good.example", url)] + [{}]
        replies = [httpx.post(f"{url}/v1/audio/voices", data={"name": "anna"}, headers=each) for each in senders]
    assert [reply.status_code for reply in replies] == [403, 403, 400, 400, 400]  # 400: the form has no recording


@pytest.mark.parametrize(
    ("written", "origin"),
    [
        ("HTTPS://Example.org:443/", "https://example.org"),
        ("http://[::1]:3000", "http://[::1]:3000"),
        ("https://bücher.example", "https://xn--bcher-kva.example"),
        ("*", "*"),
    ],
)
def test_an_origin_is_spelled_as_browsers_send_it(written, origin):
    assert parse_origin(written) == origin


@pytest.mark.parametrize("written", ["", "localhost:3000", "http://a.example/app", "http://*.example", "http://a:b"])
def test_what_could_never_match_is_refused(written):
    with pytest.raises(VarstokError, match="not an origin"):
        parse_origin(written)
