"""The fixed-shape step against the CPU's engine: uncaptured on the CPU, and as CUDA graphs under `make test-gpu`."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from itertools import islice, takewhile

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from varstok import VarstokError
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer
from varstok_tts.config import Sampling
from varstok_tts.generation import static_generator
from varstok_tts.generation.acceleration import accelerate, choose_precision
from varstok_tts.generation.engine_generator import EngineGenerator
from varstok_tts.generation.loop import generate
from varstok_tts.generation.static_generator import StaticGenerator
from varstok_tts.generation.static_transformer import StaticTransformer
from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import build_model, load_tts

KINDS = {
    "plain": {},
    "guided": {"aids": {"computed_tables": True, "joined": True, "guided_layers": [1]}},
    "duration": {"duration_predictor": {"width": 16, "layers": 1, "prompt_tokens": 12}},
}
TEXTS = ["no", "he was not a man", "perhaps"]
GREEDY = Sampling(temperature=0)


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    return torch.device(request.param)


@pytest.fixture(autouse=True)
def short_lengths(monkeypatch):
    """So that a short text meets several graphs, and outgrows its cache."""
    for name, value in {"LENGTH_STEP": 32, "FIRST_CAPACITY": 64, "CAPACITY_STEP": 64}.items():
        monkeypatch.setattr(static_generator, name, value)


@pytest.fixture
def build(paper_parts, device):
    def make(kind="plain"):
        config = paper_parts.model.config.replace(**KINDS[kind])
        return build_model(config, paper_parts.codec, len(paper_parts.front_end.symbols)).eval().to(device)

    return make


@pytest.fixture
def ask(paper_parts):
    encode = paper_parts.front_end.encode
    return lambda text: Request(encode(text), Prompt(torch.arange(10), encode("a prompt"), 0.0))


@pytest.fixture
def arguments(ask):
    @torch.inference_mode()
    def make(model, texts=TEXTS, sampling=GREEDY):
        """What the model gives to a sampling loop."""
        requests, seeds = [*map(ask, texts)], [[len(text)] for text in texts]
        return model.decode(requests, sampling, seeds, lambda *given: given).steps

    return make


def spoken(model, steps):
    """Each row's tokens before its EOS."""
    return [list(takewhile(model.eos.__ne__, row)) for row in zip(*steps, strict=True)]


def on_engine(model, given):
    return spoken(model, EngineGenerator(deepcopy(model).cpu(), "float32")(*given))


@pytest.mark.parametrize("kind", KINDS)
def test_greedy_tokens_are_the_engines_also_in_used_buffers(build, arguments, kind):
    model = build(kind)
    generator = StaticGenerator(model, "float32")
    for texts in (TEXTS, TEXTS[:1], TEXTS[::-1]):
        given = arguments(model, texts)
        assert spoken(model, generator(*given)) == on_engine(model, given)
    assert [batch.shape.rows for batch in generator._idle] == [1, 4]
    assert all(bool(batch._graphs) == batch.cache.is_cuda for batch in generator._idle[1:])


@pytest.mark.parametrize("settings", [{"top_k": 20}, {"top_k": 0, "top_p": 0.7, "temperature": 0.6}])
def test_a_seed_draws_the_engines_tokens(build, arguments, settings):
    model = build()
    given = arguments(model, sampling=Sampling(**settings))
    assert spoken(model, StaticGenerator(model)(*given)) == on_engine(model, given)


@pytest.mark.parametrize("cycle", [[128], [7], [3, 11, 4]], ids=["ending at once", "one token", "three tokens"])
def test_the_logit_filters_act_as_on_the_engine(build, arguments, cycle, device):
    model = build()
    with torch.no_grad():
        for block in model.transformer.blocks:
            block.attention_out.weight.zero_(), block.down.weight.zero_()
        model.embedding.weight[:] = torch.eye(64)[len(cycle) - 1]
        for place, token in enumerate(cycle):
            model.embedding.weight[token] = torch.eye(64)[place]
            model.head.weight[token, (place - 1) % len(cycle)] = 5
    given = arguments(model, TEXTS[1:2])
    (tokens,) = spoken(model, StaticGenerator(model)(*given))
    assert [tokens] == on_engine(model, given)
    assert tokens and (cycle == [model.eos] or (tokens[:40] == (40 * cycle)[:40] and tokens[40] not in cycle))


@pytest.mark.parametrize(("precision", "most_nats"), [("bfloat16", 0.005), ("float16", 1e-4)])
@pytest.mark.parametrize("name", ["shipped", "valle"])
@torch.no_grad()
def test_a_trained_models_chances_stay_close_in_half_precision(name, precision, most_nats, device):
    parts = load_tts(name)
    model, ids = parts.model.to(device), torch.tensor([each.ids[:40] for each in parts.voices.values()][:3]).to(device)
    exact = model.logits(model.transformer(model.embed(ids))[:, -1])
    narrow = StaticTransformer(model, getattr(torch, precision))
    narrow.prefill(ids[:, :-1], cache := narrow.new_cache(3, 64))
    logits = narrow.step(narrow.embed(ids[:, -1]), torch.full((3, 1), 39, device=device), cache)
    exact, logits = (each[:, :-1].double().log_softmax(dim=1) for each in (exact, logits))
    assert 0 < (exact.exp() * (exact - logits)).sum(dim=1).mean() < most_nats


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        self.seen.append((operation, [each.shape for each in tree_leaves([args, result]) if torch.is_tensor(each)]))
        return result


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_steps_have_the_same_shapes_and_exchange_nothing_with_the_host(build, arguments, kind):
    model = build(kind)
    generator = StaticGenerator(model, "float32")
    next(generator(*arguments(model, sampling=Sampling(top_p=0.9))))
    steps = [Operations(), Operations()]
    for step in steps:
        with step:
            generator._idle[0].step(64)
    assert steps[0].seen == steps[1].seen and len(steps[0].seen) > 50
    host = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape}
    assert not [name for name, _ in steps[0].seen if host & set(name.tags) or "lift_fresh" in str(name)]


def test_threads_and_abandoned_streams_do_not_disturb_one_another(build, arguments):
    model = build()
    generator = StaticGenerator(model, "float32")
    jobs = [arguments(model, [text], Sampling(top_k=kept)) for text in TEXTS for kept in (5, 9, 5)]

    def start_of(job):
        return list(islice(generator(*job), 50))

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(start_of, jobs))
    assert together == [list(islice(StaticGenerator(model)(*job), 50)) for job in jobs]


def test_few_idle_batches_are_kept(build, arguments, monkeypatch):
    monkeypatch.setattr(static_generator, "IDLE_BATCHES", 2)
    model = build()
    generator = StaticGenerator(model, "float32")
    for kept in (2, 3, 4, 3):
        next(generator(*arguments(model, ["no"], Sampling(top_k=kept))))
    assert [batch.shape.kept_tokens for batch in generator._idle] == [4, 3]


def test_a_model_in_training_speaks_with_its_latest_weights(build, ask, arguments):
    model, said = build("guided"), []
    for _ in range(2):
        model.train().load_state_dict(build("guided").state_dict())
        said.append([token for (token,) in generate(model.eval(), [ask("no")], GREEDY, [[0]])])
        assert said[-1:] == on_engine(model, arguments(model, ["no"]))
    assert said[0] != said[1]


def test_the_papers_system_speaks_and_leaves_torchs_settings_alone(paper_parts, clips, device):
    def settings():
        backends = torch.backends
        flags = backends.cuda.cudnn_sdp_enabled(), backends.cudnn.enabled, backends.cuda.matmul.allow_tf32
        return *flags, torch.is_grad_enabled(), torch.is_inference_mode_enabled()

    before = settings()
    paper_parts.model.to(device), paper_parts.codec.to(device)
    tts = Synthesizer(paper_parts, generator=accelerate(paper_parts, "bfloat16"))
    voice = tts.voice(clips[1], "he was not an ill disposed young man")
    assert all(settings() == before for _ in tts.stream("He was.", voice, seed=0))
    assert all(len(each) and each.isfinite().all() for each in tts.speak_batch(TEXTS, [voice] * 3, seed=0))
    assert settings() == before


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["shipped", "valle"])
def test_a_shipped_model_says_on_a_gpu_what_it_says_on_the_cpu(name):
    cpu, gpu = (Synthesizer.load(name, device, precision="float32") for device in ("cpu", "cuda"))
    spoken = [tts.speak("Shall we walk to the river?", temperature=0) for tts in (cpu, gpu)]
    torch.testing.assert_close(*spoken, atol=1e-3, rtol=0)


@pytest.mark.gpu
@pytest.mark.parametrize(("name", "precision"), [("shipped", "auto"), ("valle", "auto"), ("shipped", "float16")])
def test_a_seed_repeats_in_half_precision(name, precision):
    tts = Synthesizer.load(name, "cuda", precision=precision)
    first, second = (tts.speak("Shall we walk to the river? It is not far.", seed=1) for _ in range(2))
    assert torch.equal(first, second) and 1.5 < len(first) / tts.sample_rate < 6 and track_pitch(first)[1].sum() > 40


def test_int8_is_for_the_cpu_alone():
    assert [choose_precision("auto", torch.device(name)) for name in ("cpu", "mps")] == ["int8", "float32"]
    with pytest.raises(VarstokError, match="int8 is for the CPU"):
        choose_precision("int8", torch.device("cuda"))
