"""Who may call the server. Pages on other loopback ports call it from a real browser."""

import io

import httpx
import pytest
from starlette.responses import HTMLResponse

from varstok import VarstokError
from varstok_demo.server.access import Access, parse_origin
from varstok_demo.server.app import create_app
from varstok_demo.server.voices import VoiceLibrary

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
    with hosted(create_app(tts, tmp_path, Access())) as url:
        assert sites[0][1].evaluate(SPEAK, [url, "unused"]) == "TypeError"


def test_only_an_allowed_origin_can_post_a_form(sites, hosted, tts, clips, tmp_path):
    with hosted(create_app(tts, tmp_path, Access(origins=[sites[0][0]]))) as url:
        for name, (_, page) in zip(["anna", "bert"], sites, strict=True):
            page.evaluate(UPLOAD, [url, name, list(clips[1].read_bytes())])
        names = {voice["id"] for voice in httpx.get(f"{url}/v1/audio/voices").json()["voices"]}
    assert names - set(tts.voice_names) == {"anna"}


def test_a_form_is_told_by_its_origin_where_the_browser_names_no_site(hosted, tts, tmp_path):
    with hosted(create_app(tts, tmp_path, Access(origins=["http://good.example"]))) as url:
        senders = [{"Origin": each} for each in ("http://other.example", "null", "http://good.example", url)] + [{}]
        replies = [httpx.post(f"{url}/v1/audio/voices", data={"name": "anna"}, headers=each) for each in senders]
    assert [reply.status_code for reply in replies] == [403, 403, 400, 400, 400]  # 400: the form has no recording


@pytest.mark.parametrize(
    ("access", "headers", "status"),
    [
        (Access(), {}, 200),
        (Access(), {"X-Forwarded-For": "192.0.2.7"}, 403),
        (Access(is_local=False), {}, 403),
        (Access(is_local=False), {"Authorization": "Bearer unused"}, 403),
        (Access("secret", is_local=False), {"Authorization": "Bearer secret"}, 200),
    ],
)
def test_other_machines_change_voices_only_with_a_key(hosted, tts, clips, tmp_path, access, headers, status):
    folder, sample = tmp_path / "voices", clips[1].read_bytes()
    VoiceLibrary(tts, folder).add("old", io.BytesIO(sample), None)
    with hosted(create_app(tts, folder, access)) as url, httpx.Client(base_url=url, headers=headers) as http:
        added = http.post("/v1/audio/voices", data={"name": "new"}, files={"audio_sample": sample}, timeout=60)
        assert added.status_code == http.delete("/v1/audio/voices/old").status_code == status
        assert http.get("/v1/audio/voices").json()["voices"][-1]["id"] == ("new" if status == 200 else "old")
    assert [path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())] == [0, 0]


@pytest.mark.parametrize(
    ("flags", "is_local"), [([], True), (["--host", "0.0.0.0"], False), (["--allow-host", "tts.example"], False)]
)
def test_the_command_knows_whether_other_machines_can_reach_it(cli, tts, monkeypatch, flags, is_local):
    made = []
    monkeypatch.setattr("varstok_tts.Synthesizer.load", lambda *_, **__: tts)
    monkeypatch.setattr("varstok_demo.server.app.create_app", lambda *given: made.append(given[2]))
    monkeypatch.setattr("varstok_demo.hosting.run", lambda *_: None)
    assert cli("serve", "--port", 0, *flags)[0] == 0
    assert made[0].is_local == is_local


def test_a_key_that_is_empty_is_not_taken_for_none(cli, monkeypatch):
    monkeypatch.setenv("VARSTOK_API_KEY", "")
    assert "the key is empty" in cli("serve", "--port", 0)[2]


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
