import json
from functools import partial

import pytest
import torch

from varstok import Tokenizer
from varstok.support.packed_linear import has_float16_kernels
from varstok_tts.generation.acceleration import accelerate
from varstok_tts.generation.kv_cache import KeyValueCache, make_cache
from varstok_tts.models.folder import save_tts

pytestmark = pytest.mark.usefixtures("no_gradients")
static_cache = partial(KeyValueCache, static=True)


@pytest.fixture
def no_gradients():
    with torch.no_grad():
        yield


def uncached_logits(model, ids):
    return model.logits(model.transformer(model.embed(ids)[None])[0])


def some_ids(model, count):
    return torch.randint(model.embedding.num_embeddings, (count,), generator=torch.Generator().manual_seed(count))


def cached_logits(model, rows, steps, kind=make_cache, wrap=lambda step: step):
    cache = kind(model.transformer, len(rows), max(map(len, rows)) - steps, steps)
    for row, ids in enumerate(rows):
        cache.prefill(row, model.embed(ids[:-steps]))
    step, tails = wrap(cache.step), torch.stack([ids[-steps:] for ids in rows])
    return torch.stack([model.logits(step(model.embed(column))) for column in tails.T], dim=1)


@pytest.mark.parametrize("kind", [make_cache, static_cache])
@pytest.mark.parametrize("lengths", [[9], [20], [68], [72], [135], [31, 9, 20]])
def test_cached_and_uncached_logits_agree(paper_parts, lengths, kind):
    model = paper_parts.model
    rows = [some_ids(model, length) for length in lengths]
    expected = torch.stack([uncached_logits(model, ids)[-8:] for ids in rows])
    torch.testing.assert_close(cached_logits(model, rows, 8, kind), expected, atol=1e-4, rtol=0)


def test_the_static_step_compiles_to_one_graph_for_all_positions(paper_parts):
    model, graphs = paper_parts.model, []
    ids = some_ids(model, 20)

    def backend(graph, inputs):
        graphs.append(graph)
        return graph.forward

    logits = cached_logits(model, [ids], 8, static_cache, partial(torch.compile, backend=backend, fullgraph=True))
    torch.testing.assert_close(logits[0], uncached_logits(model, ids)[-8:], atol=1e-4, rtol=0)
    assert len(graphs) == 1


@pytest.mark.parametrize(("precision", "error"), [("float16", 0.002), ("int8", 0.05)])
def test_logits_stay_close_with_narrow_weights(paper_parts, precision, error):
    if precision == "float16" and not has_float16_kernels(paper_parts.model.device):
        pytest.skip("torch has no float16 kernels for this CPU")
    ids = some_ids(paper_parts.model, 40)
    exact = uncached_logits(paper_parts.model, ids)
    accelerate(paper_parts, precision)
    assert 0 < (uncached_logits(paper_parts.model, ids) - exact).norm() < error * exact.norm()
    assert (cached_logits(paper_parts.model, [ids], 8)[0] - exact[-8:]).norm() < error * exact[-8:].norm()


def test_the_exports_logits_agree_in_transformers(paper_parts, cli, tmp_path):
    from transformers import AutoModelForCausalLM

    model = paper_parts.model
    save_tts(paper_parts, tmp_path / "model", half=False)
    assert cli("export", "--model", tmp_path / "model", "--out", tmp_path / "llama")[0] == 0
    llama, ids = AutoModelForCausalLM.from_pretrained(tmp_path / "llama"), some_ids(model, 40)
    assert type(llama).__name__ == "LlamaForCausalLM"
    logits = llama(ids[None]).logits[0, :, : model.end + 1]
    torch.testing.assert_close(logits, uncached_logits(model, ids), atol=1e-4, rtol=0)
    assert llama.generate(ids[None], max_new_tokens=30)[0, 40:].max() <= model.end
    assert json.loads((tmp_path / "llama/varstok.json").read_text())["symbols"] == paper_parts.front_end.symbols
    assert len({path.stat().st_mode for path in (tmp_path / "llama").glob("*.*")}) == 1
    assert Tokenizer.load(tmp_path / "llama/tokenizer").identity == paper_parts.codec.identity


def test_export_refuses_a_pointer_and_never_overwrites_a_model(paper_parts, cli, tmp_path):
    assert "cannot be exported" in cli("export", "--model", "shipped", "--out", tmp_path)[2]
    save_tts(paper_parts, tmp_path, half=False)
    config = (tmp_path / "config.json").read_text()
    assert "holds another model" in cli("export", "--model", tmp_path, "--out", tmp_path)[2]
    assert (tmp_path / "config.json").read_text() == config
