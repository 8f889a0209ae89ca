"""Generation at the paper's size, with random weights, beside other engines running the same model."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any

import torch
from safetensors.torch import load_file

from varstok.config import TokenizerConfig
from varstok.devices import without_cudnn_attention
from varstok.model_folder import CONFIG_FILE, WEIGHTS_FILE, build_codec
from varstok.tokenizer import Tokenizer
from varstok.tokens import join_ids
from varstok_eval.benchmark.machine import peak_bytes
from varstok_eval.benchmark.speech import PROMPT_TEXT, TEXT, Stopwatch
from varstok_eval.tasks.round_trip import even_durations
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.generation.acceleration import Precision, accelerate, choose_precision
from varstok_tts.generation.loop import TokenGenerator, generate
from varstok_tts.generation.rendering import render
from varstok_tts.models.base import Prompt, Request, SpeechModel
from varstok_tts.models.export import export_llama
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import PhonemeFrontEnd, encode_whole

# Other engines' tokens a second on an exported model, the prefill left out. None if one is not installed.

Turn = Callable[[], float]


def transformers_turn(
    folder: Path, prefix: list[int], tokens: int, device: torch.device, dtype: torch.dtype
) -> Turn | None:
    """`generate` with the folder's own sampling settings. On a GPU it has the static cache, and so is compiled."""
    if not find_spec("transformers"):
        return None
    from transformers import LlamaForCausalLM

    model: Any = LlamaForCausalLM.from_pretrained(folder, dtype=dtype)
    model.to(device)
    inputs = torch.tensor([prefix], device=device)
    settings: dict[str, Any] = {"min_new_tokens": tokens, "max_new_tokens": tokens}
    if device.type == "cuda":
        settings["cache_implementation"] = "static"

    def turn() -> float:
        times: list[float] = []

        def note_time(ids: torch.Tensor, scores: torch.Tensor) -> torch.Tensor:
            times.append(time.perf_counter())
            return scores

        with without_cudnn_attention():
            model.generate(inputs, attention_mask=torch.ones_like(inputs), logits_processor=[note_time], **settings)
        return (len(times) - 1) / (times[-1] - times[0])

    if device.type == "cuda":
        turn()  # compiles
    return turn


def llama_cpp_turn(folder: Path, prefix: list[int], tokens: int, sampling: Sampling) -> Turn | None:
    """A timed run of llama.cpp with 8-bit weights, through the C interface, so that no Python wrapper slows it."""
    if not (find_spec("llama_cpp") and find_spec("gguf")):
        return None
    import llama_cpp as llama

    path = write_gguf(folder)

    def turn() -> float:
        sampler = llama.llama_sampler_chain_init(llama.llama_sampler_chain_default_params())
        for step in (llama.llama_sampler_init_top_k(sampling.top_k), llama.llama_sampler_init_dist(0)):
            llama.llama_sampler_chain_add(sampler, step)
        with llama_cpp_context(path, len(prefix) + tokens) as context:
            pending, times = prefix, []
            for _ in range(tokens):
                llama_cpp_read(context, pending)
                pending = [llama.llama_sampler_sample(sampler, context, -1)]
                times.append(time.perf_counter())
        llama.llama_sampler_free(sampler)
        return (tokens - 1) / (times[-1] - times[0])

    return turn


@contextmanager
def llama_cpp_context(path: Path, positions: int) -> Iterator[Any]:
    import llama_cpp as llama
    from llama_cpp._logger import set_verbose

    set_verbose(False)
    llama.llama_backend_init()
    model = llama.llama_model_load_from_file(bytes(path), llama.llama_model_default_params())
    settings = llama.llama_context_default_params()
    settings.n_ctx = positions
    settings.n_threads = settings.n_threads_batch = torch.get_num_threads()
    context = llama.llama_init_from_model(model, settings) if model else None
    if not (model and context):
        raise RuntimeError(f"llama.cpp did not load {path}")
    try:
        yield context
    finally:
        llama.llama_free(context)
        llama.llama_model_free(model)


def llama_cpp_read(context: Any, ids: list[int]) -> None:
    import llama_cpp as llama

    array = (llama.llama_token * len(ids))(*ids)
    if llama.llama_decode(context, llama.llama_batch_get_one(array, len(ids))):
        raise RuntimeError("llama.cpp failed on a step")


def write_gguf(folder: Path) -> Path:
    """The exported folder's model with Q8_0 matrices and no text vocabulary."""
    import gguf

    config, path = json.loads((folder / CONFIG_FILE).read_text()), folder / "model.gguf"
    heads = config["num_attention_heads"]
    writer = gguf.GGUFWriter(path, "llama")
    writer.add_tokenizer_model("no_vocab")
    writer.add_vocab_size(config["vocab_size"])
    writer.add_context_length(config["max_position_embeddings"])
    writer.add_embedding_length(config["hidden_size"])
    writer.add_feed_forward_length(config["intermediate_size"])
    writer.add_block_count(config["num_hidden_layers"])
    writer.add_head_count(heads)
    writer.add_layer_norm_rms_eps(config["rms_norm_eps"])
    writer.add_rope_freq_base(config["rope_theta"])
    names = gguf.get_tensor_name_map(gguf.MODEL_ARCH.LLAMA, config["num_hidden_layers"])
    for name, weight in load_file(folder / WEIGHTS_FILE).items():
        if name.endswith(("q_proj.weight", "k_proj.weight")):
            # llama.cpp rotates neighbouring dimensions, where transformers pairs the two halves of a head.
            weight = weight.unflatten(0, (heads, 2, -1)).transpose(1, 2).flatten(0, 2)
        kind = gguf.GGMLQuantizationType.Q8_0 if weight.ndim == 2 else gguf.GGMLQuantizationType.F32
        writer.add_tensor(str(names.get_name(name, [".weight"])), gguf.quantize(weight.numpy(), kind), raw_dtype=kind)
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()
    return path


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
