"""Whole jobs as users give them: through Python, the command line and the server, and to Piper."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import soundfile

from varstok.audio.reading import read_audio
from varstok.audio.writing import write_audio
from varstok.devices import pick_device
from varstok.errors import VarstokError
from varstok_eval.benchmark.speech import REST_SECONDS, TEXT, load_piper, piper_voice
from varstok_tts import Synthesizer
from varstok_tts.generation.acceleration import Precision

VARSTOK = [sys.executable, "-c", "from varstok.cli import main; main()"]
PIPER = [sys.executable, "-m", "piper"]
TEXTS = {"word": "Hello.", "sentence": TEXT, "chapter": Path(__file__).with_name("chapter.txt").read_text("utf-8")}
TURNS = 3
CLIENTS = 8
PCM_BYTES_A_SECOND = 2 * 24_000

Way = Callable[[], float]
"""Does a job, and gives the seconds of audio that it made or read."""


def benchmark_workloads(model: str | None, device: str, precision: Precision) -> dict[str, Any]:
    """Each job's times, by the way in which it was given. The spoken chapter is what is converted and encoded."""
    tts = Synthesizer.load(model, device, precision=precision)
    loading = loading_options(model, device)
    speaking = [*loading, "--precision", precision]
    piper = load_piper() if pick_device(device).type == "cpu" else None
    can_serve = precision == "auto" and find_spec("fastapi")
    with tempfile.TemporaryDirectory() as folder, _serving(loading) if can_serve else nullcontext() as server:
        text_file, recording, out = (Path(folder, name) for name in ("text.txt", "recording.wav", "out.wav"))

        def speak(text: str) -> dict[str, Any]:
            text_file.write_text(text, "utf-8")
            ways: dict[str, Way] = {
                "python": lambda: len(tts.speak(text, seed=0)) / tts.sample_rate,
                "command": partial(_run, [*VARSTOK, "speak", "--text-file", text_file, "--out", out, *speaking], out),
            }
            if server:
                ways["server"] = partial(_ask, server[0], text)
            if piper:
                theirs = Path(folder, "piper.wav")
                command = [*PIPER, "--model", piper_voice(), "--input-file", text_file, "--output-file", theirs]
                ways |= {"piper": partial(piper, text), "piper_command": partial(_run, command, theirs)}
            return take_turns(ways)

        results = {name: speak(text) for name, text in TEXTS.items()}
        write_audio(recording, tts.speak(TEXTS["chapter"], seed=0), tts.sample_rate, synthetic=True)
        if tts.tokenizer.codec.voice_size:
            convert = partial(_run, [*VARSTOK, "convert", recording, "--out", out, *speaking], out)
            results["conversion"] = take_turns(
                {"python": lambda: len(tts.convert(recording)) / tts.sample_rate, "command": convert}
            )
        encode = partial(_run, [*VARSTOK, "encode", recording, "--out", out.with_suffix(".vtok"), *loading], recording)
        results["encoding"] = take_turns(
            {"python": lambda: tts.tokenizer.encode(*read_audio(recording)).seconds, "command": encode}
        )
    return results


def loading_options(model: str | None, device: str) -> list[str]:
    return ["--device", device, *(["--model", model] if model else [])]


def take_turns(ways: dict[str, Way]) -> dict[str, dict[str, float]]:
    """Each way's quickest turn. They alternate, since a shared machine's speed drifts."""

    def turn(way: Way) -> dict[str, float]:
        time.sleep(REST_SECONDS)
        start = time.perf_counter()
        audio_seconds = way()
        seconds = time.perf_counter() - start
        return {"seconds": seconds, "audio_seconds": audio_seconds, "times_real_time": audio_seconds / seconds}

    rounds = [{name: turn(way) for name, way in ways.items()} for _ in range(TURNS)]
    return {name: min((each[name] for each in rounds), key=lambda timed: timed["seconds"]) for name in ways}


def benchmark_server(options: list[str], requests: int = 2 * CLIENTS) -> dict[str, Any]:
    """The same requests from one client, and then from several at once."""
    with _serving(options) as (address, process):
        _load(address, process, 2, 2)
        alone, together = (_load(address, process, clients, requests) for clients in (1, CLIENTS))
    ratio = together["speech_seconds_per_second"] / alone["speech_seconds_per_second"]
    return {"alone": alone, "together": together, "throughput_ratio": ratio}


def _run(command: list[Any], audio: Path) -> float:
    done = subprocess.run(command, capture_output=True, env={"ORT_DISABLE_TELEMETRY": "1", **os.environ})
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise VarstokError(f"a command that was being timed failed: {cause}")
    return soundfile.info(audio).duration


@contextmanager
def _serving(options: list[str]) -> Iterator[tuple[str, psutil.Process]]:
    command = [*VARSTOK, "serve", "--port", "0", *options]
    environment = {name: value for name, value in os.environ.items() if name != "VARSTOK_API_KEY"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            assert server.stdout
            if not (address := re.search(r"http://\S+", server.stdout.readline())):
                raise VarstokError("the server did not start; the error above says why")
            yield address[0], psutil.Process(server.pid)
        finally:
            server.terminate()


def _ask(address: str, text: str) -> float:
    body = json.dumps({"model": "tts-1", "voice": "alloy", "input": text, "response_format": "pcm"}).encode()
    request = Request(f"{address}/audio/speech", body, {"Content-Type": "application/json"})
    with build_opener(ProxyHandler({})).open(request) as reply:
        return len(reply.read()) / PCM_BYTES_A_SECOND


def _load(address: str, server: psutil.Process, clients: int, requests: int) -> dict[str, float]:
    start, busy = time.perf_counter(), sum(server.cpu_times()[:2])
    with ThreadPoolExecutor(clients) as pool:
        spoken = sum(pool.map(partial(_ask, address), [TEXT] * requests))
    seconds = time.perf_counter() - start
    cores = (sum(server.cpu_times()[:2]) - busy) / seconds
    return {"clients": clients, "speech_seconds_per_second": spoken / seconds, "busy_cores": cores}
