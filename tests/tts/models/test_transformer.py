import json

import pytest
import torch

from varstok import Tokenizer
from varstok_tts.models.folder import save_tts

pytestmark = pytest.mark.usefixtures("no_gradients")


@pytest.fixture
def no_gradients():
    with torch.no_grad():
        yield


def uncached_logits(model, ids):
    return model.logits(model.transformer(model.embed(ids)[None])[0])


def some_ids(model, count):
    return torch.randint(model.embedding.num_embeddings, (count,), generator=torch.Generator().manual_seed(count))


def test_the_exports_logits_agree_in_transformers(paper_parts, cli, tmp_path):
    from transformers import AutoModelForCausalLM

    model = paper_parts.model
    save_tts(paper_parts, tmp_path / "model", half=False)
    assert cli("export", "--model", tmp_path / "model", "--out", tmp_path / "llama")[0] == 0
    llama, ids = AutoModelForCausalLM.from_pretrained(tmp_path / "llama"), some_ids(model, 40)
    assert type(llama).__name__ == "LlamaForCausalLM"
    logits = llama(ids[None]).logits[0, :, : model.eos + 1]
    torch.testing.assert_close(logits, uncached_logits(model, ids), atol=1e-4, rtol=0)
    assert llama.generate(ids[None], max_new_tokens=30)[0, 40:].max() <= model.eos
    assert json.loads((tmp_path / "llama/varstok.json").read_text())["symbols"] == paper_parts.front_end.symbols
    assert len({path.stat().st_mode for path in (tmp_path / "llama").glob("*.*")}) == 1
    assert Tokenizer.load(tmp_path / "llama/tokenizer").identity == paper_parts.codec.identity


def test_export_refuses_a_duration_predictor_and_never_overwrites_a_model(paper_parts, cli, tmp_path):
    assert "cannot be exported" in cli("export", "--model", "shipped", "--out", tmp_path)[2]
    save_tts(paper_parts, tmp_path, half=False)
    config = (tmp_path / "config.json").read_text()
    assert "holds another model" in cli("export", "--model", tmp_path, "--out", tmp_path)[2]
    assert (tmp_path / "config.json").read_text() == config
