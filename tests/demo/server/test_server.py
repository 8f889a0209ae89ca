"""The server with the shipped model, through OpenAI's own client."""

import base64
import io
import json
import os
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

from varstok_demo import hosting
from varstok_demo.server.app import MAX_UPLOAD_BYTES, create_app
from varstok_demo.server.voices import OPENAI_VOICES, VoiceLibrary

TEXT = "Good day."
LOAD_REQUESTS = int(os.environ.get("VARSTOK_LOAD_REQUESTS", 24))
BAD_REQUESTS = [
    ({"input": ""}, "input"),
    ({"input": "?!..."}, "input"),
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
    with hosted(create_app(tts, folder)) as url, connect(f"{url}/v1") as client:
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
    assert is_same(speak(client, "reader"), speak(client, "saved"))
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
