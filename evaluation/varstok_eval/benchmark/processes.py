"""The speed of the command line and of the server, each in a process of its own."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

import psutil

from varstok.devices import best_seconds
from varstok.errors import VarstokError
from varstok_eval.benchmark.speech import TEXT

VARSTOK = [sys.executable, "-c", "from varstok.cli import main; main()"]
PIPER = [sys.executable, "-m", "piper"]
CLIENTS = 8
PCM_BYTES_A_SECOND = 2 * 24_000


def time_commands(options: list[str], piper_voice: str | None, turns: int) -> dict[str, float | None]:
    """The seconds of a whole `varstok speak` of one sentence in the default voice, and of Piper's, taking turns."""
    with tempfile.TemporaryDirectory() as folder:
        out = str(Path(folder, "speech.wav"))
        commands = [[*VARSTOK, "speak", "--text", TEXT, "--out", out, *options]]
        if piper_voice:
            commands.append([*PIPER, "--model", piper_voice, "--output-file", out, "--", TEXT])
        times = [[_seconds_of(command) for command in commands] for _ in range(turns)]
    ours, *peer = map(min, zip(*times, strict=True))
    return {"command_seconds": ours, "piper_command_seconds": peer[0] if peer else None}


def _seconds_of(command: list[str]) -> float:
    environment = {"ORT_DISABLE_TELEMETRY": "1", **os.environ}
    return best_seconds(lambda: subprocess.run(command, check=True, capture_output=True, env=environment), repeats=1)


def benchmark_server(options: list[str], requests: int = 2 * CLIENTS) -> dict[str, Any]:
    """The same requests from one client, and then from several at once."""
    with subprocess.Popen([*VARSTOK, "serve", "--port", "0", *options], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            if not (address := re.search(r"http://\S+", server.stdout.readline())):
                raise VarstokError("the server did not start; the error above says why")
            process = psutil.Process(server.pid)
            _load(address[0], process, 2, 2)
            alone, together = (_load(address[0], process, clients, requests) for clients in (1, CLIENTS))
        finally:
            server.terminate()
    ratio = together["speech_seconds_per_second"] / alone["speech_seconds_per_second"]
    return {"alone": alone, "together": together, "throughput_ratio": ratio}


def _load(address: str, server: psutil.Process, clients: int, requests: int) -> dict[str, float]:
    body = json.dumps({"model": "tts-1", "voice": "alloy", "input": TEXT, "response_format": "pcm"}).encode()

    def ask(_: int) -> float:
        request = Request(f"{address}/audio/speech", body, {"Content-Type": "application/json"})
        with build_opener(ProxyHandler({})).open(request) as reply:
            return len(reply.read()) / PCM_BYTES_A_SECOND

    start, busy = time.perf_counter(), sum(server.cpu_times()[:2])
    with ThreadPoolExecutor(clients) as pool:
        spoken = sum(pool.map(ask, range(requests)))
    seconds = time.perf_counter() - start
    cores = (sum(server.cpu_times()[:2]) - busy) / seconds
    return {"clients": clients, "speech_seconds_per_second": spoken / seconds, "busy_cores": cores}
