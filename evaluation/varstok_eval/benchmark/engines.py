"""Other engines' tokens a second on an exported model, the prefill left out. None if one is not installed."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch

from varstok.devices import without_cudnn_attention
from varstok_tts.config import Sampling
from varstok_tts.models.export import write_gguf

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
