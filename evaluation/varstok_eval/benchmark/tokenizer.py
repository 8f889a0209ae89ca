"""The tokenizer's speed, as a ratio to real time or to a baseline timed in the same run."""

import math
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch
from torch import Tensor

from varstok.audio.reading import resample
from varstok.clustering import cluster_batch, pool
from varstok.clustering.algorithm1 import algorithm1
from varstok.config import TokenizerConfig, WaveformConfig
from varstok.devices import best_seconds
from varstok.errors import VarstokError
from varstok.file_encoding import encode_files
from varstok.model_folder import build_codec, save_codec
from varstok.tokenizer import Tokenizer
from varstok.workers import usable_cores
from varstok_eval.benchmark.machine import peak_bytes

Model = str | Path | None
CLUSTERING_TURNS = 5
SEGMENTED_SECONDS = (40, 3600)
FILES, CPU_FILES = 1500, 40
FILE_SECONDS, FILE_RATE = (1, 15), 16_000
PAPER = TokenizerConfig(network=WaveformConfig())


def benchmark_tokenizer(
    model: Model | TokenizerConfig = None,
    speech: Tensor | None = None,
    lengths: tuple[float, float] = (60, 600),
    device: str = "cpu",
    files: int | None = None,
) -> dict[str, Any]:
    """`model` is what `Tokenizer.load` takes, or a config such as PAPER to time with untrained weights.

    `speech` is at 24 kHz; without it, noise is timed. The fast mode's accuracy says little on noise or untrained.
    On an accelerator, only tokenizing from `files` is timed, since the other parts compare ways of using a CPU.
    """
    if isinstance(model, TokenizerConfig):
        with tempfile.TemporaryDirectory() as folder:
            save_codec(build_codec(model), folder)
            return benchmark_tokenizer(folder, speech, lengths, device, files) | {"untrained": True}
    if speech is None:
        speech = 0.05 * torch.randn(240_000, generator=torch.Generator().manual_seed(0))
    tokenizer = Tokenizer.load(model, device)
    from_files = {
        "files": time_files(tokenizer, speech, files or (FILES if tokenizer.codec.batches_on_device else CPU_FILES))
    }
    if tokenizer.device.type != "cpu":
        return from_files
    return from_files | {
        "clustering": time_clustering(),
        "segmentation": time_segmentation(tokenizer, speech),
        "networks": time_networks(model, speech),
        "batch_speedup": time_batch(model, speech),
        "length": time_lengths(model, speech, lengths),
    }


def time_files(tokenizer: Tokenizer, speech: Tensor, count: int) -> dict[str, Any]:
    """Tokenizing FLAC files of many lengths, which are decoded and resampled too.

    The first pass also starts the workers' server and the device. The second is on other files, of other lengths.
    """
    clip = resample(speech, tokenizer.sample_rate, FILE_RATE)
    longest = clip.repeat(math.ceil(FILE_SECONDS[1] * FILE_RATE / len(clip))).numpy()
    lengths = (FILE_RATE * np.random.default_rng(0).uniform(*FILE_SECONDS, 2 * count)).astype(int)
    passes = []
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(usable_cores()) as threads:
        files = [Path(folder) / f"{number}.flac" for number in range(len(lengths))]
        list(threads.map(lambda file, length: soundfile.write(file, longest[:length], FILE_RATE), files, lengths))
        for part in (files[:count], files[count:]):
            start, audio_seconds = time.perf_counter(), 0.0
            for tokens in encode_files(tokenizer, part):
                if isinstance(tokens, VarstokError):
                    raise tokens
                audio_seconds += tokens.seconds
            passes.append(audio_seconds / (time.perf_counter() - start))
    return {
        "count": count,
        "audio_seconds": audio_seconds,
        "cores": usable_cores(),
        "first_times_real_time": passes[0],
        "times_real_time": passes[1],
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


@torch.no_grad()
def time_segmentation(tokenizer: Tokenizer, speech: Tensor) -> dict[str, Any]:
    """The variant `optimal` against Algorithm 1, on the model's own frames, repeated to a short and a long length.

    `optimal` counts each span's error to its nearest code. `paper` is our fast Algorithm 1, which needs no codebook.
    """
    codec = tokenizer.codec
    frames, config = codec.embed(speech)[0], codec.config.clustering

    def cut(variant: str, clip: Tensor) -> Tensor:
        return cluster_batch(clip[None], config.replace(variant=variant), codebook=codec.quantizer.codebook)

    def timed(seconds: int, turns: int) -> dict[str, float]:
        clip = frames[torch.arange(round(seconds * codec.frame_rate)) % len(frames)]
        ways: dict[str, Callable[[], object]] = {
            f"{variant}_seconds": partial(cut, variant, clip) for variant in ("paper", "optimal")
        }
        if turns > 1:  # the direct transcription takes quadratic time and memory
            ways["algorithm1_seconds"] = partial(algorithm1, clip, **config.replace(variant="paper").model_dump())
        rounds = [{name: best_seconds(way, 1) for name, way in ways.items()} for _ in range(turns)]
        return {"audio_seconds": seconds} | {name: min(each[name] for each in rounds) for name in ways}

    short, long = map(timed, SEGMENTED_SECONDS, (CLUSTERING_TURNS, 1))
    ratios = {f"{name}_ratio": long[name] / short[name] for name in long}
    return {"short": short, "long": long, "optimal_speedup": short["paper_seconds"] / short["optimal_seconds"]} | ratios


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
