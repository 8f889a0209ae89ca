"""How long the recipes' updates take, on made-up data and from random weights."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning_fabric.utilities import move_data_to_device

from varstok.codecs.waveform.codec import WaveformCodec
from varstok.devices import without_cudnn_attention
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached
from varstok_recipes.recipe import Recipe, load_recipe
from varstok_recipes.training.fit import PRECISIONS, training_precision
from varstok_recipes.training.module import TrainingModule
from varstok_recipes.tts.training import TtsTraining
from varstok_recipes.tts.valle import Row, Speech, ValleExamples, no_prompt, valle_losses
from varstok_recipes.waveform.chunks import Chunks
from varstok_recipes.waveform.config import WaveformTrainingConfig
from varstok_recipes.waveform.filterbank import start_as_filterbank
from varstok_recipes.waveform.training import WaveformTraining
from varstok_tts.models.folder import TtsParts
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import PhonemeFrontEnd

WARMING_STEPS = 2
"""The first compiles and makes the libraries' plans, and the second captures."""
TOKENIZER_STEPS, TTS_STEPS, CPU_TTS_STEPS = 4, 30, 4
REDUCED_TTS = ["tts.transformer={layers: 4, heads: 4, width: 128, inner_width: 352}", "tts_training.batch_tokens=2048"]
WITHOUT_SHORTCUTS = [
    "tokenizer.network.strides=[2, 4, 5, 8]",
    "tokenizer_training={filterbank: false, orthogonalize_every: 1}",
]


def benchmark_training(device: torch.device) -> dict[str, Any]:
    """A GPU gets the paper's sizes, and any other device reduced ones."""
    full = device.type == "cuda"
    name = "paper" if full else "paper-reduced"
    recipe = load_recipe(name, [] if full else REDUCED_TTS)
    with torch.random.fork_rng(devices=[device] if full else []):
        torch.manual_seed(0)
        codec = WaveformCodec(recipe.tokenizer)
        tts = time_updates(tts_training(recipe, codec), device, TTS_STEPS if full else CPU_TTS_STEPS)
        tokenizer = time_updates(tokenizer_training(recipe, codec), device, TOKENIZER_STEPS)
        quick = {} if full else quick_cpu_speeds(device)
    return {
        "model": name,
        "precision": training_precision(recipe.tts_training, device),
        "tokenizer_update_seconds": tokenizer["seconds"],
        "tts_positions_per_second": recipe.tts_training.batch_tokens / tts["seconds"],
        "updates": {"tokenizer": tokenizer, "tts": tts},
        **quick,
    }


def quick_cpu_speeds(device: torch.device) -> dict[str, Any]:
    """The seconds of speech that `quick-cpu`'s tokenizer learns from in a second, with and without its shortcuts."""
    speeds = []
    for recipe in (load_recipe("quick-cpu"), load_recipe("quick-cpu", WITHOUT_SHORTCUTS)):
        module = tokenizer_training(recipe, WaveformCodec(recipe.tokenizer))
        speeds.append(module.update_size["audio_seconds"] / time_updates(module, device, TOKENIZER_STEPS)["seconds"])
    return {"quick_cpu": {"audio_seconds_per_second": speeds[0], "times_as_fast_as_plain": speeds[0] / speeds[1]}}


def time_updates(module: TrainingModule, device: torch.device, steps: int) -> dict[str, Any]:
    """The mean over `steps` updates, apart from what the first ones spend on getting ready."""
    batches = [move_data_to_device(module.make_batch(step, 0, 1), device) for step in range(WARMING_STEPS + steps)]
    clock = [time.perf_counter()]
    with without_cudnn_attention(), module.running(device, PRECISIONS[training_precision(module.settings, device)]):
        for some in (batches[:WARMING_STEPS], batches[WARMING_STEPS:]):
            for batch in some:
                loss = module.train_on(batch)["loss"]
                module.step += 1
            float(torch.as_tensor(loss).detach())  # waits for the device
            clock.append(time.perf_counter())
    warming, timed = np.diff(clock)
    return {"size": module.describe_update().rstrip(","), "seconds": timed / steps, "warming_seconds": warming}


def tokenizer_training(recipe: Recipe, codec: WaveformCodec) -> WaveformTraining:
    """The tokenizer's training stage, on noise whose level swells and fades."""
    settings = recipe.tokenizer_training
    assert isinstance(settings, WaveformTrainingConfig)
    if settings.filterbank:
        start_as_filterbank(codec, is_new=True)
    noise = torch.randn(60 * codec.sample_rate) * torch.linspace(0, 600, 60 * codec.sample_rate).sin()
    clip, decoded = Utterance("noise", Path(), ""), Cached({"noise": {"waveform": (2000 * noise).short()}})
    chunks = Chunks([clip] * 10_000, settings, codec.sample_rate, codec.hop, decoded)
    return WaveformTraining(codec, chunks, chunks, settings)


def tts_training(recipe: Recipe, codec: WaveformCodec) -> TtsTraining:
    """The TTS stage, on rows of as many lengths as sentences have, so that nearly every batch has a new shape."""
    front_end, random = PhonemeFrontEnd(), np.random.default_rng(0)
    model = Valle(recipe.tts, codec, len(front_end.symbols))
    layout, rows = model.layout, []
    for tokens in random.gamma(2, 110, 4000).astype(int) + 20:
        text = layout.first_symbol + random.integers(layout.symbols, size=tokens // 2)
        rows.append(Row(no_prompt(layout), Speech(text, random.integers(layout.eos, size=tokens))))
    examples = ValleExamples(rows, layout, recipe.tts_training)
    return TtsTraining(TtsParts(model, codec, front_end), valle_losses, examples, examples, "", recipe.tts_training)
