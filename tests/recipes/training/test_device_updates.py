"""An update must be fit for a CUDA graph. All but the capture itself is tested on the CPU."""

import copy
import gc
import json
from types import SimpleNamespace
from unittest.mock import MagicMock

import numpy as np
import pytest
import tiny
import torch
from lightning_fabric.utilities import move_data_to_device
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from varstok import cluster
from varstok.clustering import cluster_batch, parallel
from varstok.config import ClusteringConfig
from varstok.model_folder import build_codec
from varstok_recipes import benchmark
from varstok_recipes.recipe import load_recipe
from varstok_recipes.training import capture
from varstok_recipes.training.fit import fit
from varstok_recipes.training.optimizers import Muon
from varstok_recipes.training.placement import USABLE_SHARE, free_bytes
from varstok_recipes.tts.duration import DurationBatch, duration_losses
from varstok_recipes.tts.guided import GuidedExamples, guided_losses
from varstok_recipes.tts.training import Shares, TtsTraining
from varstok_recipes.tts.valle import Row, Speech, ValleExamples, no_prompt, valle_losses
from varstok_tts.models.folder import TtsParts, build_model
from varstok_tts.text.front_end import PhonemeFrontEnd

TINY = [
    f"tokenizer={tiny.TOKENIZER}",
    "tokenizer_training={steps: 6, batch_size: 4, micro_batch_size: 2, chunk_seconds: 0.4, workers: 0, dropout: 0}",
    "tokenizer_training={warmup_steps: 0, discriminator_warmup_steps: 0}",
    "tokenizer_training.discriminators={periods: [2], period_widths: [4, 4], fft_sizes: [256], resolution_width: 4}",
]
TINY_TTS = [
    "tts.transformer={layers: 2, heads: 2, width: 64, inner_width: 64, dropout: 0}",
    "tts_training={steps: 6, batch_tokens: 256, workers: 0, warmup_steps: 0, short_first_steps: 0}",
]
READS = {"_local_scalar_dense", "nonzero", "masked_select", "is_nonzero", "equal", "lift_fresh", "repeat_interleave"}


class Trace(TorchDispatchMode):
    """Each operation with its inputs' shapes, and those that would read from a device or copy to it."""

    def __init__(self):
        super().__init__()
        self.operations, self.reads = [], []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        name, tensors = operation.overloadpacket.__name__, [x for x in tree_leaves(args) if torch.is_tensor(x)]
        self.operations.append((name, [each.shape for each in tensors]))
        if name in READS or (name.startswith("index") and any(each.dtype == torch.bool for each in tensors[1:])):
            self.reads.append(name)
        return operation(*args, **kwargs or {})


@pytest.fixture
def as_if_captured(monkeypatch):
    """From the call on, code takes the branches that it takes in a CUDA graph."""

    def pretend():
        monkeypatch.setattr(torch.Tensor, "is_cpu", False, raising=False)
        monkeypatch.setattr(parallel, "is_capturing", lambda: True)

    return pretend


def tokenizer_module(name, *changes):
    torch.manual_seed(0)
    recipe = load_recipe(name, [*TINY, *changes])
    return benchmark.tokenizer_training(recipe, build_codec(recipe.tokenizer))


def tts_module(name, *changes):
    aids = ["tts.aids={guided_layers: [1], phoneme_loss_layers: [0, 1]}"] * (name == "quick")
    torch.manual_seed(0)
    recipe, random = load_recipe(name, [TINY[0], *TINY_TTS, *aids, *changes]), np.random.default_rng(0)
    codec, front_end = build_codec(recipe.tokenizer), PhonemeFrontEnd()
    model = build_model(recipe.tts, codec, len(front_end.symbols))
    layout, rows = model.layout, []
    for length in random.integers(10, 40, 60):
        text = layout.first_symbol + random.integers(10, 30, 12)
        speech = Speech(text, random.integers(200, size=length), np.arange(length) // 4)
        rows.append(Row(no_prompt(layout), speech))
    kind, losses = (GuidedExamples, guided_losses) if aids else (ValleExamples, valle_losses)
    examples = kind(rows, layout, recipe.tts_training)
    return TtsTraining(TtsParts(model, codec, front_end), losses, examples, examples, "", recipe.tts_training)


def duration_module(*changes):
    torch.manual_seed(0)
    sizes = "tts.duration_predictor={width: 16, layers: 1, prompt_tokens: 8}"
    recipe, front_end = load_recipe("small", [TINY[0], *TINY_TTS, sizes, *changes]), PhonemeFrontEnd()
    codec, units = build_codec(recipe.tokenizer), front_end.encode("he was not.").long()
    model = build_model(recipe.tts, codec, len(front_end.symbols))
    model.duration_predictor.context.blocks[0].dropout.p = 0

    def examples(step):
        random = torch.Generator().manual_seed(step)
        ids, lengths = (
            torch.randint(200, (3, 2, 8), generator=random),
            torch.randint(5, (len(units),), generator=random),
        )
        return DurationBatch(*ids, ids[0] % 16, units, lengths, torch.zeros(len(units)))

    examples.batches_per_epoch = 10
    return TtsTraining(TtsParts(model, codec, front_end), duration_losses, examples, examples, "", recipe.tts_training)


MODULES = {
    "paper tokenizer": lambda *changes: tokenizer_module("paper", *changes),
    "released tokenizer": lambda *changes: tokenizer_module("paper-released", *changes),
    "quick tokenizer": lambda *changes: tokenizer_module(
        "quick", "tokenizer_training.reconstruction_share=0.5", *changes
    ),
    "paper tts": lambda *changes: tts_module("paper", "tts_training={capture: true, compile: false}", *changes),
    "quick tts": lambda *changes: tts_module("quick", *changes),
    "duration tts": duration_module,
}


@pytest.mark.parametrize("name", MODULES)
def test_updates_read_nothing_back_and_run_the_same_operations_whatever_the_data(name, as_if_captured):
    module, traces = MODULES[name](), []
    module.start(torch.device("cpu"), torch.float32)
    if isinstance(module, TtsTraining):
        module.make_batch.bucket_positions = module.settings.batch_tokens
    batches = [module.make_batch(step, 0, 1) for step in range(30)]
    alike = [each for each in batches if tree_leaves(each)[0].shape == tree_leaves(batches[0])[0].shape]
    module.step = 4
    as_if_captured()
    module.train_on(alike[0])
    for batch in alike[1:3]:
        module.step += 1
        with Trace() as trace:
            module.train_on(batch)
        traces.append(trace)
    assert traces[0].reads == [] and len(traces[0].operations) > 200
    assert traces[0].operations == traces[1].operations


@pytest.mark.parametrize("name", ["quick tokenizer", "paper tts", "quick tts"])
def test_the_device_s_code_gives_the_cpu_s_gradients(name, as_if_captured):
    gradients = []
    for on_device in (False, True):
        module = MODULES[name]()
        module.start(torch.device("cpu"), torch.float32)
        module.update = lambda *_: None
        if on_device and isinstance(module, TtsTraining):
            module.make_batch.bucket_positions = module.settings.batch_tokens
        batch = module.make_batch(0, 0, 1)
        if on_device:
            as_if_captured()
        torch.manual_seed(0)
        module.train_on(batch)
        gradients.append(torch.cat([each.grad.flatten() for each in module.parameters() if each.grad is not None]))
    assert (gradients[0] - gradients[1]).norm() < 1e-3 * gradients[0].norm()


def test_no_garbage_is_collected_until_a_capture_has_ended(monkeypatch):
    collecting, cuda = [], MagicMock()
    cuda.graph.return_value.__exit__.side_effect = lambda *_: collecting.append(gc.isenabled())
    monkeypatch.setattr(capture, "torch", SimpleNamespace(cuda=cuda))
    update = capture.Captured(lambda _: collecting.append(gc.isenabled()))
    for _ in range(2):
        update(torch.ones(1))
    assert collecting == [True, False, False] and gc.isenabled()


def test_a_corpus_s_batches_fall_into_a_few_shapes():
    recipe = load_recipe("paper", [TINY[0], TINY_TTS[0]])
    examples = benchmark.tts_training(recipe, build_codec(recipe.tokenizer)).make_batch.examples
    plain, bucketed = (
        [Shares(examples, 10**6, size)(step, 0, 1)[0][0] for step in range(60)] for size in (None, 24_000)
    )
    shapes = {each.inputs.shape for each in bucketed}
    assert len(shapes) == len({time for _, time in shapes}) <= 1536 / 32
    assert len(shapes) < 0.7 * len({each.inputs.shape for each in plain})
    assert sum(each.inputs.numel() for each in bucketed) < 1.1 * sum(each.inputs.numel() for each in plain)


@pytest.mark.parametrize("name", ["paper", "quick"])
def test_one_compilation_serves_every_block_and_shape(name):
    torch.compiler.reset()
    module, graphs = tts_module(name, "tts.transformer={layers: 4, dropout: 0.1}"), []
    module.start(torch.device("cpu"), torch.float32)
    module.compile_blocks(backend=lambda graph, _: graphs.append(graph) or graph)
    batches = [module.make_batch(step, 0, 1) for step in range(4)]
    for batch in batches:
        module.train_on(batch)
    assert len({batch[0][0].inputs.shape for batch in batches}) > 1 and len(graphs) == 1


def test_the_micro_batch_grows_with_the_free_memory():
    tokenizer, tts = MODULES["paper tokenizer"](), MODULES["quick tts"]()
    for fitting in (tokenizer.chunks_that_fit, tts.positions_that_fit):
        none, some, twice = (fitting(free) for free in (0, 10**9, 2 * 10**9))
        assert 0 < none < some and twice == pytest.approx(2 * some, rel=0.05)
    assert not tokenizer.codec.quantizer.counts.any()


def test_a_new_shape_s_first_run_fits_beside_the_graphs(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _: (10**9, 2 * 10**9))
    for name in ("memory_reserved", "memory_allocated"):
        monkeypatch.setattr(torch.cuda, name, lambda _: 0)
    alone, beside_graphs = (USABLE_SHARE * free_bytes(torch.device("cuda"), several) for several in (False, True))
    assert 2 * beside_graphs <= 0.8 * 10**9 < 2 * alone


@pytest.mark.parametrize("precision", [torch.float32, torch.bfloat16])
def test_muon_steps_along_the_orthogonal_part_of_each_gradient_unless_told_to_skip(precision):
    torch.manual_seed(0)
    network = torch.nn.Sequential(torch.nn.Conv1d(8, 16, 3), torch.nn.Conv1d(8, 16, 3), torch.nn.Linear(16, 40))
    weights, before = [layer.weight for layer in network], copy.deepcopy(network)
    muon = Muon(network, 0.0, precision, weights)
    for skip in (1.0, 0.0):
        gradients = [torch.randn_like(each) for each in weights]
        for weight, gradient in zip(weights, gradients, strict=True):
            weight.grad = gradient * (torch.nan if skip else 1)
        muon.found_inf = torch.tensor(skip)
        muon.step()
    for weight, old, gradient in zip(weights, before, gradients, strict=True):
        left, _, right = torch.linalg.svd(gradient.flatten(1), full_matrices=False)
        assert torch.cosine_similarity((old.weight - weight).flatten(), (left @ right).flatten(), dim=0) > 0.95


def test_muon_that_reuses_its_preconditioners_stays_near_muon_and_resumes():
    torch.manual_seed(0)
    networks = [torch.nn.Linear(32, 128, bias=False)]
    networks += [copy.deepcopy(networks[0]) for _ in range(2)]
    start, scales = networks[0].weight.detach().clone(), torch.logspace(0, -1, 32)
    muons = [
        Muon(each, 0.0, torch.float32, [each.weight], every) for each, every in zip(networks, (1, 4, 4), strict=True)
    ]
    for step in range(23):
        gradient = torch.randn(128, 32) * scales
        for network, muon in zip(networks, muons, strict=True):
            network.weight.grad = gradient.clone()
            muon.step()
        if step == 0:
            torch.testing.assert_close(networks[1].weight, networks[0].weight)
        if step == 9:
            state, muons[2] = (
                copy.deepcopy(muons[2].state_dict()),
                Muon(networks[2], 0.0, torch.float32, [networks[2].weight], 4),
            )
            muons[2].load_state_dict(state)
    exact, reused, resumed = (each.weight.detach() - start for each in networks)
    assert 0.01 < (reused - exact).norm() / exact.norm() < 0.25 and torch.equal(reused, resumed)


def test_the_training_benchmark_times_both_updates(cli):
    status, printed, _ = cli("bench", "--part", "training")
    report = json.loads(printed)
    assert status == 0 and report["updates"]["tokenizer"]["size"] == "6 chunks of 0.64 s"
    assert report["tokenizer_update_seconds"] == report["updates"]["tokenizer"]["seconds"]
    assert report["quick_cpu"].keys() == {"audio_seconds_per_second", "times_as_fast_as_plain"}
    assert report["tts_positions_per_second"] == pytest.approx(2048 / report["updates"]["tts"]["seconds"])


@pytest.mark.gpu
@pytest.mark.parametrize("name", MODULES)
def test_captured_updates_are_the_uncaptured_ones(name):
    losses = []
    for captures in ("true", "false"):
        module = MODULES[name](
            *(f"{stage}_training.capture={captures}" for stage in ("tokenizer", "tts") if stage in name)
        )
        with module.running(torch.device("cuda"), torch.float32):
            losses.append([])
            for module.step in range(6):
                batch = move_data_to_device(module.make_batch(module.step % 2, 0, 1), module.device)
                losses[-1].append(float(module.train_on(batch)["loss"]))
            assert module.captures == (captures == "true") and not module.skipped
    assert losses[0] == pytest.approx(losses[1], rel=0.05) and losses[0][4] < losses[0][0]


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["quick tokenizer", "quick tts"])
def test_a_stage_trains_in_bfloat16_on_a_gpu_and_resumes(name, tmp_path):
    for steps in (8, 12):
        module = MODULES[name](f"{name.split()[1]}_training={{steps: {steps}, workers: 1, checkpoint_minutes: 0.001}}")
        fit(module, tmp_path, tmp_path / "model")
    assert module.precision == torch.bfloat16 and module.resumed_at[0] == 8 and module.step == 12


@pytest.mark.gpu
@pytest.mark.parametrize("variant", ["paper", "released", "fixed"])
def test_a_gpu_clusters_as_the_cpu_does(variant):
    frames = torch.randn(6, 303, 32, generator=torch.Generator().manual_seed(0)).unfold(1, 4, 1).mean(-1)
    lengths = torch.tensor([300, 299, 150, 7, 2, 1])
    found = cluster_batch(frames.cuda(), ClusteringConfig(variant=variant), lengths).cpu()
    expected = [cluster(clip[:length], variant=variant).tolist() for clip, length in zip(frames, lengths, strict=True)]
    assert [row[row > 0].tolist() for row in found] == expected
