"""The tokenizer's speed, always as a ratio to a baseline timed in the same run."""

import math
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from varstok.clustering import cluster_batch, pool
from varstok.clustering.algorithm1 import algorithm1
from varstok.codecs.build import build_codec
from varstok.config import TokenizerConfig, WaveformConfig
from varstok.files.model_folder import save_codec
from varstok.support.hardware import best_seconds
from varstok.tokenizer import Tokenizer
from varstok_eval.benchmark.machine import peak_bytes

Model = str | Path | None
CLUSTERING_TURNS = 5
PAPER = TokenizerConfig(network=WaveformConfig())


def benchmark_tokenizer(
    model: Model | TokenizerConfig = None, speech: Tensor | None = None, lengths: tuple[float, float] = (60, 600)
) -> dict[str, Any]:
    """`model` is what `Tokenizer.load` takes, or a config such as PAPER to time with untrained weights.

    `speech` is at 24 kHz; without it, noise is timed. The fast mode's accuracy says little on noise or untrained.
    """
    if isinstance(model, TokenizerConfig):
        with tempfile.TemporaryDirectory() as folder:
            save_codec(build_codec(model), folder)
            return benchmark_tokenizer(folder, speech, lengths) | {"untrained": True}
    if speech is None:
        speech = 0.05 * torch.randn(240_000, generator=torch.Generator().manual_seed(0))
    return {
        "clustering": time_clustering(),
        "networks": time_networks(model, speech),
        "batch_speedup": time_batch(model, speech),
        "length": time_lengths(model, speech, lengths),
    }


def time_clustering(shape: tuple[int, int, int] = (32, 225, 512)) -> dict[str, Any]:
    """Clustering and pooling one training batch of frames that drift as those of speech do."""
    batch, length, features = shape
    noise = torch.randn(batch, length + 3, features, generator=torch.Generator().manual_seed(0))
    frames, config = noise.unfold(1, 4, 1).mean(-1), PAPER.clustering
    direct = ours = math.inf
    for _ in range(CLUSTERING_TURNS):  # in turns, since a shared machine's speed drifts
        direct = min(direct, best_seconds(lambda: [algorithm1(clip, **config.model_dump()) for clip in frames], 1))
        ours = min(ours, best_seconds(lambda: pool(frames, cluster_batch(frames, config))))
    return {"shape": list(shape), "algorithm1_seconds": direct, "seconds": ours, "speedup": direct / ours}


def time_networks(model: Model, speech: Tensor) -> dict[str, Any]:
    """Encoding and decoding in float32 and in the fast mode, and how far the fast mode strays."""
    plain, fast = Tokenizer.load(model), Tokenizer.load(model, fast=True)
    tokens, fast_tokens = plain.encode(speech, plain.sample_rate), fast.encode(speech, plain.sample_rate)
    frame_ids, fast_frame_ids = (each.ids.repeat_interleave(each.durations) for each in (tokens, fast_tokens))
    reference = plain.decode(tokens)
    error = (fast.decode(tokens) - reference).norm() / reference.norm()

    def measure(tokenizer: Tokenizer) -> dict[str, float]:
        return {
            "encode_seconds": best_seconds(lambda: tokenizer.encode(speech, tokenizer.sample_rate), 3),
            "decode_seconds": best_seconds(lambda: tokenizer.decode(tokens), 3),
        }

    slow, quick = measure(plain), measure(fast)
    return {
        "audio_seconds": tokens.seconds,
        "float32": slow,
        "fast": quick,
        "fast_encode_speedup": slow["encode_seconds"] / quick["encode_seconds"],
        "fast_decode_speedup": slow["decode_seconds"] / quick["decode_seconds"],
        "fast_frames_with_same_id": float((frame_ids == fast_frame_ids).float().mean()),
        "fast_decode_snr_db": float(-20 * error.log10()) if error else None,
    }


def time_batch(model: Model, speech: Tensor) -> float:
    """How many times faster `encode_batch` is than a loop, on clips of different lengths."""
    tokenizer = Tokenizer.load(model)
    clips, rate = [speech[: len(speech) * (4 + each) // 32] for each in range(12)], tokenizer.sample_rate
    alone = best_seconds(lambda: [tokenizer.encode(clip, rate) for clip in clips], 2)
    return alone / best_seconds(lambda: tokenizer.encode_batch(clips, rate), 2)


def time_lengths(model: Model, speech: Tensor, lengths: tuple[float, float]) -> dict[str, Any]:
    """A round trip at two lengths, each in a process of its own so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as workers:
        short, long = (workers.submit(_round_trip, model, speech.numpy(), length).result() for length in lengths)
    ratios = {f"{name}_ratio": long[name] / short[name] for name in ("seconds", "cpu_seconds", "peak_megabytes")}
    return {"short": short, "long": long} | ratios


def _round_trip(model: Model, speech: Any, seconds: float) -> dict[str, float]:
    tokenizer = Tokenizer.load(model)
    samples = round(seconds * tokenizer.sample_rate)
    waveform = torch.from_numpy(speech).repeat(samples // len(speech) + 1)[:samples]
    tokenizer.decode(tokenizer.encode(waveform[: tokenizer.sample_rate], tokenizer.sample_rate))
    start, cpu_start = time.perf_counter(), time.process_time()
    output = tokenizer.decode(tokenizer.encode(waveform, tokenizer.sample_rate))
    return {
        "audio_seconds": seconds,
        "output_seconds": len(output) / tokenizer.sample_rate,
        "seconds": time.perf_counter() - start,
        "cpu_seconds": time.process_time() - cpu_start,
        "peak_megabytes": peak_bytes() / 1e6,
    }
