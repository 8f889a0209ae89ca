"""The server with the shipped model, through OpenAI's own client."""

import base64
import io
import json
import os
import re
import shutil
import wave
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import unquote

import av
import httpx
import numpy as np
import openai
import pytest
import soundfile
import soxr

from varstok_demo import hosting
from varstok_demo.server.access import Access
from varstok_demo.server.app import MAX_UPLOAD_BYTES, create_app
from varstok_demo.server.voices import OPENAI_VOICES, VoiceLibrary
from varstok_tts import Synthesizer, Timing

TEXT = "Good day."
LOAD_REQUESTS = int(os.environ.get("VARSTOK_LOAD_REQUESTS", 24))
BAD_REQUESTS = [
    ({"input": ""}, "input"),
    ({"input": " \n"}, "input"),
    ({"input": "你好"}, "input"),
    ({"input": "a" * 4097}, "input"),
    ({"input": None}, "input"),
    ({"input": ["Hi."]}, "input"),
    ({"voice": "nobody"}, "voice"),
    ({"voice": {"name": "alloy"}}, "voice"),
    ({"speed": 0.2}, "speed"),
    ({"speed": "nan"}, "speed"),
    ({"response_format": "midi"}, "response_format"),
    ({"seed": 2**70}, "seed"),
    ({"sample_rate": 7999}, "sample_rate"),
    ({"sample_rate": 48001}, "sample_rate"),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("served") / "voices"


@pytest.fixture(autouse=True)
def empty_folder(folder):
    yield
    for path in folder.glob("*"):
        path.unlink()


@pytest.fixture(scope="module")
def client(tts, hosted, folder):
    with hosted(create_app(tts, folder, Access())) as url, connect(f"{url}/v1") as client:
        yield client


@pytest.fixture(scope="module")
def http(client):
    with httpx.Client(base_url=str(client.base_url), timeout=60) as http:
        yield http


@pytest.fixture(scope="module")
def expected(tts):
    return tts.speak(TEXT, tts.voice(tts.voice_names[0]), seed=1).numpy()


def connect(url, key="unused"):
    return openai.OpenAI(base_url=url, api_key=key, max_retries=0)


def request(voice, text=TEXT, seed=1, **fields):
    return {"model": "tts-1", "input": text, "voice": voice, "extra_body": {"seed": seed}} | fields


def speak(client, *arguments, **fields):
    return from_pcm(client.audio.speech.create(**request(*arguments, response_format="pcm", **fields)).content)


def from_pcm(content):
    return np.frombuffer(content, "<i2") / 32768


def decode(content):
    with av.open(io.BytesIO(content)) as container:
        resampler = av.AudioResampler("flt", "mono", 24000)
        frames = [out for frame in [*container.decode(audio=0), None] for out in resampler.resample(frame)]
        return container.streams.audio[0].codec.canonical_name, np.concatenate([f.to_ndarray()[0] for f in frames])


def is_same(samples, expected):
    return samples.shape == expected.shape and np.allclose(samples, expected, atol=2e-3)


@pytest.mark.parametrize("name", ["mp3", "opus", "aac", "flac", "wav", "pcm"])
def test_every_format_streamed_and_not(client, tts, expected, name):
    asked = request(tts.voice_names[0], response_format=name)
    with client.audio.speech.with_streaming_response.create(**asked) as response:
        assert response.headers["transfer-encoding"] == "chunked"
        streamed = b"".join(response.iter_bytes())
    assert np.abs(expected).max() > 0.01
    for content in (streamed, client.audio.speech.create(**asked).content):
        codec, samples = ("pcm", from_pcm(content)) if name == "pcm" else decode(content)
        assert codec == {"wav": "pcm_s16le"}.get(name, name)
        if name in ("flac", "wav", "pcm"):
            assert is_same(samples, expected)
        else:
            assert 0 <= len(samples) - len(expected) < 0.15 * 24000
            aligned = np.correlate(samples, expected).max()
            assert aligned / np.linalg.norm(samples) / np.linalg.norm(expected) > 0.8
        if name in ("flac", "wav"):
            assert len(soundfile.read(io.BytesIO(content))[0]) == len(expected)


@pytest.mark.parametrize("name", ["mp3", "opus", "aac", "flac", "wav", "pcm"])
def test_without_streaming_the_lengths_are_true(http, tts, expected, name):
    body = {"input": TEXT, "voice": tts.voice_names[0], "seed": 1, "response_format": name, "stream": False}
    response = http.post("audio/speech", json=body)
    assert int(response.headers["content-length"]) == len(response.content) > 1000
    if name == "wav":
        with wave.open(io.BytesIO(response.content)) as file:
            assert file.getnframes() == len(expected) and is_same(from_pcm(file.readframes(10**6)), expected)
    if name in ("mp3", "opus", "flac"):
        assert soundfile.info(io.BytesIO(response.content)).duration == pytest.approx(len(expected) / 24000, abs=0.01)


def test_models_are_listed_as_open_webui_reads_them(http):
    assert [model["id"] for model in http.get("audio/models").json()["models"]] == ["varstok"]


def test_mp3_is_the_default_and_unknown_fields_are_ignored(http):
    body = {"model": "gpt-4o-mini-tts", "input": "Hi.", "voice": "alloy", "instructions": "Be glad.", "speed": None}
    response = http.post("audio/speech", json=body)
    assert (response.headers["content-type"], decode(response.content)[0]) == ("audio/mpeg", "mp3")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_body_from_a_windows_shell(client, http, encoding):
    body = '{"input": "Café.", "voice": "alloy", "seed": 1, "response_format": "pcm"}'.encode(encoding)
    assert is_same(from_pcm(http.post("audio/speech", content=body).content), speak(client, "alloy", "Café."))


def test_server_sent_events(client, tts, expected):
    asked = request(tts.voice_names[0], response_format="pcm", stream_format="sse")
    with client.audio.speech.with_streaming_response.create(**asked) as response:
        *deltas, done = (json.loads(line.removeprefix("data: ")) for line in response.iter_lines() if line)
    assert is_same(from_pcm(b"".join(base64.b64decode(delta["audio"]) for delta in deltas)), expected)
    assert done["type"] == "speech.audio.done" and 15 < done["usage"]["output_tokens"] * 24_000 / len(expected) < 75


def events_of(response):
    return [json.loads(line.removeprefix("data: ")) for line in response.text.splitlines() if line]


def test_each_words_time_is_sent_before_its_sound(http, tts):
    text = "It costs $5. Shall we go?"
    body = {"input": text, "voice": "bass", "seed": 1, "response_format": "pcm", "sample_rate": 16000}
    words, seconds = [], 0
    for event in events_of(http.post("audio/speech", json=body | {"stream_format": "sse", "timestamps": True})):
        seconds += len(base64.b64decode(event.get("audio", ""))) / 32000
        if event["type"] == "speech.audio.timestamps":
            assert event["words"][0]["start"] >= seconds
            words += event["words"]
    assert event["type"] == "speech.audio.done" and [word["text"] for word in words] == text.split()
    assert [Timing(**word) for word in words] == tts.speak_timed(text, "bass", seed=1)[1]
    assert "sse" in http.post("audio/speech", json=body | {"timestamps": True}).headers["x-varstok-warning"]


@pytest.mark.parametrize("rate", [8000, 12345, 44100, 48000])
@pytest.mark.parametrize("name", ["mp3", "opus", "aac", "flac", "wav", "pcm"])
def test_any_sample_rate_plays_at_the_right_speed(http, tts, expected, name, rate):
    body = {"input": TEXT, "voice": tts.voice_names[0], "seed": 1, "response_format": name, "sample_rate": rate}
    content = http.post("audio/speech", json=body).content
    if name in ("pcm", "wav", "flac"):
        samples, stated = (from_pcm(content), rate) if name == "pcm" else soundfile.read(io.BytesIO(content))
        assert stated == rate and is_same(samples, soxr.resample(expected, 24000, rate))
    else:
        samples = decode(content)[1]
        assert -24 <= len(samples) - len(expected) < 0.3 * 24000
        assert np.correlate(samples, expected).max() / np.linalg.norm(samples) / np.linalg.norm(expected) > 0.8


@pytest.mark.parametrize(("fields", "rate"), [({}, 8000), ({"sample_rate": 16000, "stream": False}, 16000)])
def test_ulaw_is_g711_at_the_telephones_rate_by_default(http, tts, expected, fields, rate):
    body = {"input": TEXT, "voice": tts.voice_names[0], "seed": 1, "response_format": "ulaw"}
    codes = ~np.frombuffer(http.post("audio/speech", json=body | fields).content, np.uint8).astype(int)
    samples = (((8 * (codes & 15) + 132) << (codes >> 4 & 7)) - 132) * np.where(codes & 128, -1, 1) / 32768
    np.testing.assert_allclose(samples, soxr.resample(expected, 24000, rate), rtol=0.04, atol=5e-4)


@pytest.mark.parametrize("text", ["😊", "...", "?!", " 👍🏽\n", "---", "<think>Hm.</think>"])
def test_text_with_no_words_is_a_moment_of_silence(http, text):
    response = http.post("audio/speech", json={"input": text, "voice": "alloy", "response_format": "pcm"})
    assert response.content == bytes(12000) and "no words" in response.headers["x-varstok-warning"]
    body = {"input": text, "voice": "alloy", "stream_format": "sse", "timestamps": True}
    *deltas, done = events_of(http.post("audio/speech", json=body))
    assert len(decode(b"".join(base64.b64decode(delta["audio"]) for delta in deltas))[1]) >= 6000
    assert done["usage"]["output_tokens"] == 0


def test_a_model_is_found_by_its_id(client):
    assert client.models.retrieve("varstok") == client.models.retrieve("tts-1") == client.models.list().data[0]
    with pytest.raises(openai.NotFoundError) as refused:
        client.models.retrieve("some/other")
    assert refused.value.code == "model_not_found"


def test_every_response_has_an_id_of_its_own(client, http):
    spoken = client.audio.speech.with_raw_response.create(**request("alloy"))
    replies = [spoken, http.get("models"), http.get("nowhere"), http.post("audio/speech", json={})]
    assert len({reply.headers["x-request-id"] for reply in replies}) == 4


def test_the_schema_has_each_route_and_field_of_the_manual(http):
    schema = http.get(http.base_url.join("/openapi.json")).json()
    manual = (Path(__file__).parents[3] / "docs/server.md").read_text(encoding="utf-8")
    routes = {f"{method.upper()} {path}" for path, methods in schema["paths"].items() for method in methods}
    promised = set(re.findall(r"`((?:GET|POST|DELETE) /\S+)`", re.sub("/(NAME|ID)`", "/{name}`", manual)))
    assert routes == promised - {"GET /openapi.json"}
    speech = schema["paths"]["/v1/audio/speech"]["post"]
    body = speech["requestBody"]["content"]["application/json"]["schema"]
    assert body["required"] == ["input", "voice"] and all(f"`{name}`" in manual for name in body["properties"])
    assert "audio/mpeg" in speech["responses"]["200"]["content"] and "422" not in json.dumps(schema)


@pytest.mark.parametrize("speed", [0.25, 4.0])
def test_openais_whole_range_of_speeds(client, tts, expected, speed):
    assert (len(speak(client, tts.voice_names[0], speed=speed)) > len(expected)) == (speed < 1)


def test_openais_voices_spread_over_the_built_in_ones(client, tts, expected, tmp_path):
    assert is_same(speak(client, "onyx"), expected)
    assert is_same(speak(client, "shimmer"), speak(client, tts.voice_names[-1]))
    assert all(VoiceLibrary(tts, tmp_path).get(name) for name in OPENAI_VOICES)


@pytest.mark.parametrize(("fields", "param"), BAD_REQUESTS)
def test_bad_requests_get_openais_error_object(client, fields, param):
    with pytest.raises(openai.BadRequestError) as refused:
        client.audio.speech.create(model="tts-1", input="Hi.", voice="alloy", extra_body=fields)
    assert (refused.value.param, refused.value.type) == (param, "invalid_request_error")


def test_other_failures_have_the_same_shape(http):
    endless = iter([b" " * 2**16] * 4)
    for status, response in [
        (400, http.post("audio/speech", content=b"{not json")),
        (400, http.post("audio/speech", content=b'{"input": "\\ud800 hi", "voice": "\\ud800"}')),
        (400, http.post("audio/speech", json=[])),
        (413, http.post("audio/speech", content=endless)),
        (413, http.post("audio/voices", files={"audio_sample": bytes(MAX_UPLOAD_BYTES)}, data={"name": "big"})),
        (400, http.post("audio/voices", data={"name": "x", "audio_sample": "not a file"})),
        (400, http.post("audio/voices", content=b"junk", headers={"content-type": "multipart/form-data; boundary=a"})),
        (403, http.post("audio/voices", headers={"sec-fetch-site": "cross-site"})),
        (405, http.get("audio/speech")),
        (404, http.get("chat/completions")),
    ]:
        assert response.status_code == status
        assert response.json()["error"].keys() == {"message", "type", "param", "code"}


def test_skipped_text_is_named_in_a_header_every_time(http):
    for text in ["Hi 你好.", "Hi 你好.", "Hi."]:
        response = http.post("audio/speech", json={"input": text, "voice": "alloy", "response_format": "pcm"})
        assert ("你好" in unquote(response.headers.get("x-varstok-warning", ""))) == ("你好" in text)


def test_an_uploaded_voice_is_listed_spoken_kept_and_deleted(client, http, tts, folder, clips, as_webm):
    prompt = as_webm(clips[0])
    voice = client.audio.voices.create(name="Zoë 2", audio_sample=prompt, consent="unused")
    assert [entry["id"] for entry in http.get("audio/voices").json()["voices"]] == [*tts.voice_names, "Zoë 2"]
    assert is_same(speak(client, {"id": voice.id}), tts.speak(TEXT, tts.voice(prompt), seed=1).numpy())
    assert "Zoë 2" in VoiceLibrary(tts, folder).names()
    for taken in ["Zoë 2", "alloy", tts.voice_names[0]]:
        with pytest.raises(openai.ConflictError):
            client.audio.voices.create(name=taken, audio_sample=prompt, consent="unused")
    assert http.delete("audio/voices/Zoë 2").json()["deleted"]
    assert not list(folder.iterdir())


def test_a_poor_prompt_is_reported_at_its_upload_and_at_each_use_from_the_folder(http, folder, clips):
    samples, rate = soundfile.read(clips[1])
    soundfile.write(folder / "loud.wav", (30 * samples).clip(-1, 1), rate)
    replies = [http.post("audio/speech", json={"input": "Hi.", "voice": "loud"}) for _ in range(2)]
    for name, path in [("poor", folder / "loud.wav"), ("good", clips[1])]:
        replies.append(http.post("audio/voices", data={"name": name}, files={"audio_sample": path.read_bytes()}))
    told = [unquote(reply.headers.get("x-varstok-warning", "")) for reply in replies]
    assert ["is clipped" in each for each in told] == [True, True, True, False]
    assert "/" not in "".join(told)


def test_a_saved_voice_can_be_uploaded(client, tts, clips, tmp_path):
    tts.voice(clips[1]).save(tmp_path / "saved.voice")
    client.audio.voices.create(name="saved", audio_sample=tmp_path / "saved.voice", consent="unused")
    assert is_same(speak(client, "saved"), tts.speak(TEXT, tts.voice(clips[1]), seed=1).numpy())


def test_files_in_the_folder_are_voices(client, http, tts, folder, clips):
    shutil.copy(clips[1], folder / "reader.flac")
    tts.voice(clips[1]).save(folder / "saved.voice")
    (folder / "broken.wav").write_text("not audio")
    shutil.copy(clips[1], folder / "nova.flac")  # for clients that take only OpenAI's names
    assert all(is_same(speak(client, name), speak(client, "saved")) for name in ("reader", "nova"))
    with pytest.raises(openai.BadRequestError, match=r"[ ']broken\.wav is not audio"):
        speak(client, "broken")
    assert http.delete("audio/voices/reader").status_code == 404


def test_a_voice_name_is_never_a_path(client, folder, clips):
    outside = shutil.copy(clips[0], folder.parent / "outside.flac")
    for name in [str(outside), "../outside", "../outside.flac", "..", "a/b", "a\\b", "a\0", "", "x" * 200]:
        with pytest.raises(openai.BadRequestError):
            speak(client, name)
        with pytest.raises(openai.BadRequestError):
            client.audio.voices.create(name=name, audio_sample=clips[0], consent="unused")
    assert sorted(path.name for path in folder.parent.rglob("*")) == ["outside.flac", "voices"]


def test_unusable_prompts_are_refused(http, folder, clips):
    def wav(samples):
        soundfile.write(file := io.BytesIO(), samples, 16000, "FLOAT", format="WAV")
        return file.getvalue()

    short = wav(soundfile.read(clips[0])[0][8000:16000])
    for content in [
        b"",
        b"not audio",
        clips[0].read_bytes()[:9000],
        short,
        wav(np.zeros(48000)),
        wav([np.nan] * 48000),
    ]:
        error = http.post("audio/voices", data={"name": "bad"}, files={"audio_sample": content}).json()["error"]
        assert error["param"] == "audio_sample" and error["message"].startswith("audio_sample ")
    assert not list(folder.iterdir())


def test_the_commands_lexicon_is_spoken(cli, hosted, tts, tmp_path, monkeypatch):
    def ask(app, *_):
        with hosted(app) as url, connect(f"{url}/v1") as client:
            heard.append(speak(client, "bass", "Use SQL."))

    heard = []
    (tmp_path / "words.txt").write_text("SQL = sequel\n")
    monkeypatch.setattr(hosting, "run", ask)
    assert cli("serve", "--port", 0, "--lexicon", tmp_path / "words.txt")[0] == 0
    assert is_same(heard[0], Synthesizer.load(lexicon=tmp_path / "words.txt").speak("Use SQL.", "bass", seed=1).numpy())
    assert not is_same(heard[0], tts.speak("Use SQL.", "bass", seed=1).numpy())


def test_a_port_in_use_is_one_line(cli):
    with hosting.bind("127.0.0.1", 0) as taken:
        status, _, err = cli("serve", "--port", taken.getsockname()[1])
    assert status == 1 and "choose another --port" in err


def resident_megabytes(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


@pytest.mark.skipif(not Path("/proc/self/statm").exists(), reason="reads memory from /proc")
def test_eight_clients_each_get_their_own_audio(tts, launched):
    """Set VARSTOK_LOAD_REQUESTS=200 for the full run."""
    texts = ["Hi.", "No!", "Go on.", "Yes.", "Why?", "Two.", "Stop.", "Well."]
    cases = [(tts.voice_names[n % len(tts.voice_names)], text, n) for n, text in enumerate(texts)]
    right = [tts.speak(text, tts.voice(name), seed=seed).numpy() for name, text, seed in cases]

    def make_requests(first, count):
        with connect(url, "secret") as client:
            for turn in range(first, first + count):
                assert is_same(speak(client, *cases[turn % 8]), right[turn % 8])
                fields, _ = BAD_REQUESTS[turn % len(BAD_REQUESTS)]
                with pytest.raises(openai.BadRequestError):
                    client.audio.speech.create(model="tts-1", input="Hi.", voice="alloy", extra_body=fields)

    with launched("serve", VARSTOK_API_KEY="secret") as (process, url), ThreadPoolExecutor(8) as clients:
        assert url.startswith("http://127.0.0.1:")
        list(clients.map(make_requests, range(8), [2] * 8))
        warm = resident_megabytes(process)
        list(clients.map(make_requests, range(8), [LOAD_REQUESTS // 8] * 8))
        after = resident_megabytes(process)
    print(f"{warm:.0f} MB after 16 requests, {after:.0f} MB after {LOAD_REQUESTS} more")
    assert after - warm < 25
