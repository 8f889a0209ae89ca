"""Queueing, hang-ups, failures and keys, with a scripted model that the test holds and releases."""

import select
import socket
import threading
import time
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import torch

from varstok_demo import hosting
from varstok_demo.server import workers
from varstok_demo.server.access import Access
from varstok_demo.server.app import create_app


class ScriptedModel:
    sample_rate = 24000
    voice_names = ()
    language = "en-us"

    def __init__(self):
        self.started, self.closed = [], []
        self.huge_chunks = 0
        self.go_on = threading.Event()

    def voice(self, source):
        return source

    def stream(self, text, voice, **options):
        self.started.append(text)
        try:
            if text == "fail at once":
                raise RuntimeError("a private detail")
            yield torch.full([2400], 0.5)
            if text == "fail later":
                raise RuntimeError("a private detail")
            while text == "endless" and not self.go_on.wait(0.01):
                yield torch.zeros(240)
            if text == "huge":
                for _ in range(100):
                    yield torch.zeros(100_000)
                    self.huge_chunks += 1
        finally:
            self.closed.append(text)


@pytest.fixture
def model():
    return ScriptedModel()


@pytest.fixture
def http(model, hosted, tmp_path):
    app = create_app(model, tmp_path, Access(), worker_count=1, max_queue=1)
    with hosted(app) as url, httpx.Client(base_url=url, timeout=30) as http:
        yield http
        model.go_on.set()


def body(text, response_format="pcm"):
    return {"input": text, "voice": "alloy", "response_format": response_format}


@contextmanager
def unread_request(http, *arguments):
    request = http.build_request("POST", "/v1/audio/speech", json=body(*arguments))
    head = f"POST /v1/audio/speech HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(request.content)}\r\n\r\n"
    with socket.create_connection((request.url.host, request.url.port)) as connection:
        connection.sendall(head.encode() + request.content)
        yield


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def admitted(http):
    return http.get("/health").json()["requests"]


def test_audio_arrives_while_it_is_being_made(http, model):
    with http.stream("POST", "/v1/audio/speech", json=body("endless")) as response:
        pieces = response.iter_bytes()
        assert next(pieces).startswith(b"\x00\x40") and not model.closed


@pytest.mark.parametrize("response_format", ["pcm", "flac"])
def test_hanging_up_stops_the_generation(http, model, response_format):
    with unread_request(http, "endless", response_format):
        wait_until(lambda: model.started)
    wait_until(lambda: model.closed and admitted(http) == 0)
    assert len(http.post("/v1/audio/speech", json=body("next")).content) == 4800


def test_a_full_queue_answers_503_and_a_request_that_leaves_it_is_never_spoken(http, model):
    with ExitStack() as speaking:
        speaking.enter_context(unread_request(http, "endless"))
        wait_until(lambda: model.started)
        with unread_request(http, "leaves"):
            wait_until(lambda: admitted(http) == 2)
            refused = http.post("/v1/audio/speech", json=body("too many"))
        wait_until(lambda: admitted(http) == 1)
    assert (refused.status_code, refused.json()["error"]["code"]) == (503, "queue_full")
    assert refused.headers["retry-after"] == "1"
    assert http.post("/v1/audio/speech", json=body("next")).status_code == 200
    assert model.started == ["endless", "next"]


def test_a_client_that_does_not_read_holds_no_worker(http, model):
    with unread_request(http, "huge"):
        wait_until(lambda: model.started)
        assert http.post("/v1/audio/speech", json=body("next")).status_code == 200
        wait_until(lambda: admitted(http) == 1)


def test_unsent_audio_is_bounded_and_a_client_that_does_not_read_is_dropped(http, model, monkeypatch):
    monkeypatch.setattr(workers, "MAX_UNSENT_BYTES", 1_000_000)
    assert len(http.post("/v1/audio/speech", json=body("huge")).content) == 20_004_800
    model.huge_chunks = 0
    monkeypatch.setattr(workers, "STALL_SECONDS", 0.5)
    with unread_request(http, "huge"):
        wait_until(lambda: len(model.closed) == 2 and admitted(http) == 0)
    assert model.huge_chunks < 100


@contextmanager
def unfinished_post(http, path):
    kind = "Content-Type: multipart/form-data; boundary=a"
    head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\n{kind}\r\nContent-Length: 100000\r\n\r\n"
    with socket.create_connection((http.base_url.host, http.base_url.port), timeout=30) as connection:
        connection.sendall(f'{head}--a\r\nContent-Disposition: form-data; name="name"\r\n\r\n'.encode())
        yield connection


def test_uploads_that_stall_are_timed_out_and_free_the_queue(http, monkeypatch):
    monkeypatch.setattr(hosting, "BODY_STALL_SECONDS", 0.5)
    with ExitStack() as held:
        paths = ["/v1/audio/voices", "/v1/audio/voices", "/v1/audio/speech"]
        for stalled in [held.enter_context(unfinished_post(http, path)) for path in paths]:
            reply = stalled.makefile("rb").read()  # to its end: the server hangs up
            assert reply.startswith(b"HTTP/1.1 408") and b'{"error":' in reply
        assert admitted(http) == 0
        assert http.post("/v1/audio/speech", json=body("next")).status_code == 200


def test_an_upload_that_only_trickles_is_timed_out(http, monkeypatch):
    monkeypatch.setattr(hosting, "BODY_STALL_SECONDS", 1)
    with unfinished_post(http, "/v1/audio/voices") as trickling:

        def is_answered():
            return select.select([trickling], [], [], 0.05)[0] or trickling.sendall(b"a")

        wait_until(is_answered)
        wait_until(lambda: admitted(http) == 0)
        assert trickling.recv(12) == b"HTTP/1.1 408"


def test_a_failure_is_never_taken_for_audio(http):
    failed = http.post("/v1/audio/speech", json=body("fail at once", "wav"), headers={"Connection": "close"})
    assert (failed.status_code, failed.json()["error"]["type"]) == (500, "server_error")
    assert "private" not in failed.text and failed.headers["x-request-id"]
    with pytest.raises(httpx.RemoteProtocolError):
        http.post("/v1/audio/speech", json=body("fail later"))
    assert admitted(http) == 0


def test_the_key_guards_every_route_but_health(model, hosted, tmp_path):
    routes = [
        "POST audio/speech",
        "GET audio/voices",
        "POST audio/voices",
        "DELETE audio/voices/a",
        "GET models",
        "GET models/varstok",
        "GET audio/models",
    ]
    with hosted(create_app(model, tmp_path, Access(api_key="secret"))) as url, httpx.Client(base_url=url) as http:
        assert http.get("/health").json()["status"] == "ok"
        for method, path in map(str.split, routes):
            for key in [b"", b"Bearer wrong", b"secret", b"Bearer \xff"]:
                refused = http.request(method, f"/v1/{path}", headers={"Authorization": key})
                assert (refused.status_code, refused.json()["error"]["code"]) == (401, "invalid_api_key")
        assert http.get("/v1/models", headers={"Authorization": "Bearer secret"}).json()["data"][0]["id"] == "varstok"
