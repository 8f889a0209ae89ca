"""The server with the shipped model, through the `wyoming` package's own client."""

import asyncio
import json
import re
import socket
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import pytest
from wyoming.audio import AudioChunk
from wyoming.client import AsyncClient
from wyoming.event import Event, read_event, write_event
from wyoming.info import Describe, Info
from wyoming.ping import Ping
from wyoming.tts import Synthesize, SynthesizeChunk, SynthesizeStart, SynthesizeStop, SynthesizeVoice

from varstok_demo import hosting
from varstok_demo.server import home_assistant, workers
from varstok_demo.server.access import Access
from varstok_demo.server.app import create_app

BASS = SynthesizeVoice(name="bass")
HELLO = {"input": "Hi.", "voice": "alloy", "response_format": "pcm"}


class Seeded:
    """The protocol has no seed."""

    def __init__(self, tts):
        self.tts = tts

    def __getattr__(self, name):
        return getattr(self.tts, name)

    def stream(self, text, voice, **options):
        return self.tts.stream(text, voice, **options | {"seed": 1})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("voices")


@pytest.fixture(scope="module")
def served(tts, hosted, folder):
    with hosting.bind("127.0.0.1", 0) as listener:
        uri = hosting.url_of(listener, "tcp")
        app = create_app(Seeded(tts), folder, Access(), worker_count=1, max_queue=1, wyoming=listener)
        with hosted(app) as url, httpx.Client(base_url=url, timeout=60) as http:
            yield uri, http


@pytest.fixture
def http(served):
    return served[1]


@pytest.fixture
def connect(served):
    yield lambda: connected(served[0])
    wait_for_requests(served[1], 0)


class Client:
    def __init__(self, runner, uri):
        self.run, self.wyoming = lambda step: runner.run(asyncio.wait_for(step, 60)), AsyncClient.from_uri(uri)

    def send(self, *events):
        for event in events:
            self.run(self.wyoming.write_event(event if isinstance(event, Event) else event.event()))

    def read(self):
        return self.run(self.wyoming.read_event())

    def read_until(self, kind):
        events = [self.read()]
        while events[-1].type != kind:
            events.append(self.read())
        return events


@contextmanager
def connected(uri):
    with asyncio.Runner() as runner:
        client = Client(runner, uri)
        client.run(client.wyoming.connect())
        try:
            yield client
        finally:
            client.run(client.wyoming.disconnect())


def wait_for_requests(http, count):
    assert any(http.get("/health").json()["requests"] == count for _ in range(10_000))


def samples_of(events):
    chunks = [AudioChunk.from_event(event) for event in events if AudioChunk.is_type(event.type)]
    assert {(chunk.rate, chunk.width, chunk.channels) for chunk in chunks} == {(24000, 2, 1)}
    return np.frombuffer(b"".join(chunk.audio for chunk in chunks), "<i2") / 32768


def test_it_describes_and_speaks_the_servers_voices(connect, tts, folder, clips):
    tts.voice(clips[1]).save(folder / "reader.voice")
    with connect() as client:
        client.send(Event("unheard-of"), Ping("there?"), Describe())
        assert client.read() == Event("pong", {"text": "there?"})
        (program,) = Info.from_event(client.read()).tts
        assert [voice.name for voice in program.voices] == [*tts.voice_names, "reader"]
        assert program.installed and program.supports_synthesize_streaming
        voices = [(SynthesizeVoice(name="reader"), folder / "reader.voice"), (SynthesizeVoice(language="en"), None)]
        for asked, voice in voices:
            client.send(Synthesize("Good day.", asked))
            events = client.read_until("audio-stop")
            assert events[0].type == "audio-start"
            np.testing.assert_allclose(samples_of(events), tts.speak("Good day.", voice, seed=1), atol=2e-3)


def test_streamed_text_is_spoken_as_it_comes_and_holds_no_worker_meanwhile(connect, http, tts):
    text = "Good day. It is $3.50 now 😊"
    with connect() as client:
        client.send(SynthesizeStart(BASS), SynthesizeChunk("Good day. It is $3."))
        events = client.read_until("audio-chunk")
        assert http.post("/v1/audio/speech", json=HELLO).status_code == 200
        client.send(SynthesizeChunk("50 now 😊"), Synthesize(text, BASS), SynthesizeStop())
        events += client.read_until("synthesize-stopped")
    kinds = [event.type for event in events if event.type != "audio-chunk"]
    assert kinds == ["audio-start", "audio-stop", "synthesize-stopped"]
    np.testing.assert_allclose(samples_of(events), tts.speak(text, "bass", seed=1), atol=2e-3)


@pytest.mark.filterwarnings("ignore:the text has no words")
@pytest.mark.parametrize("events", [[Synthesize("👍")], [SynthesizeStart(), SynthesizeChunk("..."), SynthesizeStop()]])
def test_text_with_no_words_is_a_moment_of_silence(connect, events):
    with connect() as client:
        client.send(*events)
        assert samples_of(client.read_until("audio-stop")).tolist() == [0] * 6000


def test_the_queue_is_shared_and_hanging_up_leaves_it(connect, http):
    with connect() as first, connect() as second, connect() as third:
        first.send(SynthesizeStart())
        second.send(SynthesizeStart())
        wait_for_requests(http, 2)
        assert http.post("/v1/audio/speech", json=HELLO).status_code == 503
        third.send(Synthesize("Hi."))
        assert third.read().data["code"] == "queue_full"
    wait_for_requests(http, 0)
    assert http.post("/v1/audio/speech", json=HELLO).status_code == 200


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ([Synthesize(" ")], "empty"),
        ([SynthesizeStart(), SynthesizeStop()], "empty"),
        ([Synthesize("Hi.", SynthesizeVoice(name="nobody"))], "no voice 'nobody'"),
        ([Synthesize("a" * 4097)], "4096"),
        ([SynthesizeStart(), *[SynthesizeChunk("a" * 2049)] * 2], "4,096"),
        ([SynthesizeStart(), SynthesizeChunk("Hi [pause:99s] there. ")], "limit of 10 s"),
        ([Event("synthesize", {"text": 5})], "text"),
        ([Event("synthesize", {"text": "Hi.", "voice": "bass"})], "voice"),
        ([Event("audio-chunk", payload=bytes(2**18))], "131,072 bytes"),
    ],
)
def test_a_bad_request_gets_an_error_and_the_connection_ends(connect, events, message):
    with connect() as client:
        client.send(*events)
        error = client.read()
        assert error.type == "error" and message in error.data["text"] and client.read() is None


@pytest.mark.parametrize("line", ["GET / HTTP/1.1", "[]", "{}", json.dumps({"type": "ping", "data": 5})])
def test_another_protocol_gets_an_error(served, line):
    with socket.create_connection(served[0].removeprefix("tcp://").split(":"), timeout=60) as connection:
        connection.sendall(f"{line}\n".encode())
        assert "not an event" in read_event(connection.makefile("rb")).data["text"]


@pytest.mark.parametrize(("module", "limit"), [(workers, "STALL_SECONDS"), (home_assistant, "MAX_TEXT_SECONDS")])
def test_text_that_stalls_is_timed_out(connect, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 1)
    with connect() as client:
        client.send(SynthesizeStart())
        assert client.read().data["code"] == "request_timeout"


@pytest.mark.parametrize(
    "streamed", [[SynthesizeChunk("Good night."), SynthesizeStop()], [SynthesizeChunk("Good night.")]]
)
def test_a_client_that_shuts_its_sending_side_gets_every_answer(served, tts, streamed):
    with socket.create_connection(served[0].removeprefix("tcp://").split(":"), timeout=60) as connection:
        with connection.makefile("wb") as sent:
            for event in [Describe(), Synthesize("Good day.", BASS), Ping(), SynthesizeStart(BASS), *streamed]:
                write_event(event.event(), sent)
        connection.shutdown(socket.SHUT_WR)
        events = list(iter(partial(read_event, connection.makefile("rb")), None))
    kinds = [event.type for event in events if event.type != "audio-chunk"]
    assert kinds == ["info", "audio-start", "audio-stop", "pong", "audio-start", "audio-stop", "synthesize-stopped"]
    expected = np.concatenate([tts.speak(text, "bass", seed=1) for text in ("Good day.", "Good night.")])
    np.testing.assert_allclose(samples_of(events), expected, atol=2e-3)


@pytest.mark.parametrize("offered", [False, True])
def test_voices_that_a_key_guards_are_offered_only_when_asked(tts, hosted, clips, tmp_path, offered):
    tts.voice(clips[1]).save(tmp_path / "grandad.voice")
    with hosting.bind("127.0.0.1", 0) as listener:
        uri = hosting.url_of(listener, "tcp")
        app = create_app(tts, tmp_path, Access("secret", wyoming_voices=offered), wyoming=listener)
        with hosted(app), connected(uri) as client:
            client.send(Describe(), Synthesize("Hi.", BASS), Synthesize("Hi.", SynthesizeVoice(name="grandad")))
            names = [voice.name for voice in Info.from_event(client.read()).tts[0].voices]
            client.read_until("audio-stop")
            assert client.read().type == ("audio-start" if offered else "error")
    assert names == [*tts.voice_names, *["grandad"] * offered]


@pytest.mark.parametrize(("language", "listed"), [("en-us", "en"), ("nl", "nl"), ("pt-br", "pt"), ("cmn", "zh")])
def test_the_models_language_is_listed(tts, hosted, tmp_path, language, listed):
    model = Seeded(tts)
    model.language = language
    with hosting.bind("127.0.0.1", 0) as listener:
        uri = hosting.url_of(listener, "tcp")
        with hosted(create_app(model, tmp_path, Access(), wyoming=listener)) as url, connected(uri) as client:
            client.send(Describe())
            assert {tuple(voice.languages) for voice in Info.from_event(client.read()).tts[0].voices} == {(listed,)}
            assert httpx.get(f"{url}/v1/models/varstok").json()["language"] == language


def test_the_manuals_examples_run(served):
    page = (Path(__file__).parents[3] / "docs/voice-apps.md").read_text(encoding="utf-8")
    page = page.replace("tcp://127.0.0.1:10200", served[0]).replace("http://127.0.0.1:8000", str(served[1].base_url))
    examples = re.findall(r"(?s)<!-- needs a server -->\n```python\n(.*?)```", page)
    assert len(examples) == 2
    for example in examples:
        exec(example, {})


def test_the_command_says_that_wyoming_has_no_key_and_stops_with_a_client_waiting(launched, capfd):
    with launched("serve", "--wyoming", 0, "--api-key", "secret") as (process, _):
        uri = process.stdout.readline().split()[-1]
        with connected(uri) as client:
            client.send(SynthesizeStart(), SynthesizeChunk("Hello there. "))
            assert client.read_until("audio-chunk")[-1].payload
            process.terminate()
            assert process.wait(60) == 0
    errors = capfd.readouterr().err
    assert re.search("Wyoming has no key.* built-in voices", errors) and "Traceback" not in errors
