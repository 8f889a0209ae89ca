"""Generation at the paper's size, with random weights, beside other engines running the same model."""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

import torch

from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok.tokenizer import Tokenizer
from varstok.tokens import join_ids
from varstok_eval.benchmark.engines import llama_cpp_turn, transformers_turn
from varstok_eval.benchmark.machine import peak_bytes
from varstok_eval.benchmark.speech import PROMPT_TEXT, TEXT, Stopwatch
from varstok_eval.tasks.round_trip import even_durations
from varstok_tts.config import TtsConfig
from varstok_tts.generation.acceleration import Precision, accelerate, choose_precision
from varstok_tts.generation.loop import TokenGenerator, generate
from varstok_tts.generation.rendering import render
from varstok_tts.models.base import Prompt, Request, SpeechModel
from varstok_tts.models.export import export_llama
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import PhonemeFrontEnd, encode_whole

PROMPT_SECONDS = 3
TOKEN_RATES = (40.0, 36.81, 30.95, 26.29)
HEADLINE_RATE = 30.95
BATCH_ROWS = 64


def benchmark_paper_size(
    tokenizer: TokenizerConfig,
    config: TtsConfig,
    precision: Precision,
    device: torch.device,
    seconds: float = 10,
    turns: int = 5,
    tell: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Random weights choose no durations and no end, so both are forced: `seconds` of speech at each token rate.

    `tell` is given each measurement as it comes.
    """
    parts, precision = random_parts(tokenizer, config), choose_precision(precision, device)
    model, on_cpu = parts.model, device.type == "cpu"
    assert isinstance(model, Valle)
    watches, tokens = {rate: Stopwatch() for rate in TOKEN_RATES}, round(HEADLINE_RATE * seconds)
    with tempfile.TemporaryDirectory() as folder:
        export_llama(parts, Path(folder))
        model.to(device), parts.codec.to(device)
        generator = accelerate(parts, precision)
        request = _speak(parts, generator, HEADLINE_RATE, seconds, Stopwatch())
        peak, prefix = peak_bytes(), model.sequence(request).tolist()
        ours = partial(tokens_per_second, model, generator, [request], tokens)
        tell(f"varstok, {precision}: {ours():,.0f} tokens a second")
        batch_speed = None
        if not on_cpu:  # there, the prefill alone would take a minute
            batch_speed = max(tokens_per_second(model, generator, [request] * BATCH_ROWS, tokens) for _ in range(2))
            tell(f"varstok, {BATCH_ROWS} rows: {batch_speed:,.0f} tokens a second")
        for rate in [HEADLINE_RATE] * turns + list(TOKEN_RATES):
            _speak(parts, generator, rate, seconds, watches[rate])
        times = watches[HEADLINE_RATE].seconds
        tell(f"varstok: RTF {times['all'] / seconds:.3f}, first audio after {times['first']:.3f} s; now the peers")

        dtype = torch.float32 if on_cpu and precision != "bfloat16" else getattr(torch, precision)
        engines = {"varstok": ours, "transformers": transformers_turn(Path(folder), prefix, tokens, device, dtype)}
        if on_cpu:
            engines["llama.cpp"] = llama_cpp_turn(Path(folder), prefix, tokens, config.sampling)
        # In turns, since a shared machine's speed drifts.
        rounds = [{name: turn() for name, turn in engines.items() if turn} for _ in range(turns)]
    speeds = {name: median(each[name] for each in rounds) if turn else None for name, turn in engines.items()}

    stages = dict(watches[HEADLINE_RATE].seconds)
    rtf = {rate: watch.seconds["all"] / seconds for rate, watch in watches.items()}
    del stages["all"]
    first_audio = stages.pop("first")
    return {
        "random_weights": True,
        "precision": precision,
        "speech_seconds": seconds,
        "token_rate": HEADLINE_RATE,
        "rtf": rtf[HEADLINE_RATE],
        "rtf_by_token_rate": {f"{rate:g}": value for rate, value in rtf.items()},
        "first_audio_seconds": first_audio,
        "tokens_per_second": speeds,
        "batch_tokens_per_second": batch_speed,
        "stage_seconds": stages,
        "peak_megabytes": peak / 1e6,
    }


def random_parts(tokenizer: TokenizerConfig, config: TtsConfig) -> TtsParts:
    """An untrained system on the CPU, whose EOS is never among the likeliest tokens."""
    torch.manual_seed(0)
    codec, front_end = build_codec(tokenizer).eval(), PhonemeFrontEnd()
    model = Valle(config, codec, len(front_end.symbols)).eval().requires_grad_(False)
    model.head.weight[model.eos] = 0
    return TtsParts(model, codec, front_end)


def tokens_per_second(model: SpeechModel, generator: TokenGenerator, requests: list[Request], steps: int) -> float:
    """The speed of all rows together, after the first step.

    Nothing is decoded, since a GPU would generate meanwhile, off the clock.
    """
    seeds = [[row] for row in range(len(requests))]
    tokens = islice(generate(model, requests, model.config.sampling, seeds, generator), steps)
    next(tokens)
    start = time.perf_counter()
    count = sum(token is not None for step in tokens for token in step)
    return count / (time.perf_counter() - start)


def _speak(parts: TtsParts, generator: TokenGenerator, rate: float, seconds: float, watch: Stopwatch) -> Request:
    """The steps of `Synthesizer.stream`, with the length forced. Gives what was asked."""
    codec, size = parts.codec, parts.model.codebook_size
    waveform = 0.05 * torch.randn(PROMPT_SECONDS * codec.sample_rate)
    count, frames = round(rate * seconds), round(codec.frame_rate * seconds)
    durations = even_durations(frames, count).tolist()
    step_seconds = []

    def timed_ids(request: Request) -> Iterator[int]:
        steps = generate(parts.model, [request], parts.model.config.sampling, [[0]], generator)
        start = time.perf_counter()
        for (token,), duration in zip(islice(steps, count), durations, strict=True):
            step_seconds.append(time.perf_counter() - start)
            yield int(join_ids(torch.tensor(token) % size, torch.tensor(duration), size))
            start = time.perf_counter()

    torch.zeros(1, device=parts.model.device).cpu()  # waits for steps that the last run left queued
    run = Stopwatch()
    with run("all"):
        with run("first"):
            with run("text"):
                units, prompt_units = (encode_whole(parts.front_end, text) for text in (TEXT, PROMPT_TEXT))
            with run("prompt"):
                prompt = Tokenizer(codec).encode(waveform, codec.sample_rate)
            prompt_ids = prompt.ids[torch.arange(round(rate * PROMPT_SECONDS)) % len(prompt.ids)]
            request = Request(units, Prompt(prompt_ids, prompt_units, codec.pace(prompt.voice)))
            chunks = render(codec, timed_ids(request), prompt.voice, 1.0)
            next(chunks)
        list(chunks)
    times = run.seconds | {"prefill": step_seconds[0], "generation": sum(step_seconds[1:])}
    times["decoding"] = times["all"] - times["text"] - times["prompt"] - sum(step_seconds)
    if times["all"] < watch.seconds["all"]:
        watch.seconds.update(times)
    return request
