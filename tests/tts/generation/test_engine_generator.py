from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import pytest
import torch

from varstok_tts import Synthesizer
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.generation import engine_generator
from varstok_tts.generation.engine_generator import EngineBatch, EngineGenerator
from varstok_tts.models.base import Plan
from varstok_tts.models.folder import build_model, load_tts

STEPS = 8


@pytest.fixture(autouse=True)
def no_gradients():
    with torch.no_grad():
        yield


def some_ids(model, count):
    return torch.randint(model.eos, (count,), generator=torch.Generator().manual_seed(count))


def in_one_pass(model, rows):
    logits = [model.logits(model.transformer(model.embed(ids)[None])[0, -STEPS:]) for ids in rows]
    return torch.stack(logits).numpy()


def step_by_step(engine, rows):
    batch, logits = EngineBatch(engine, [ids[:-STEPS] for ids in rows], [Plan(0, 0, STEPS)] * len(rows), Sampling()), []
    for place in range(-STEPS, 0):
        batch.progress["token"][:, 0] = [int(ids[place]) for ids in rows]
        batch.step(np.zeros(1))
        logits.append(batch.logits.copy())
    return np.stack(logits, axis=1)


@pytest.mark.parametrize(
    ("head_size", "lengths"), [(16, [9]), (16, [135]), (32, [31, 9, 20]), (6, [20, 12]), (40, [70])]
)
def test_steps_give_the_logits_of_one_pass(paper_parts, head_size, lengths):
    size = {"layers": 2, "heads": 2, "width": 2 * head_size, "inner_width": 24}
    model = build_model(TtsConfig.parse({"transformer": size}), paper_parts.codec, 10).eval()
    rows = [some_ids(model, length) for length in lengths]
    for precision, error in [("float32", 1e-4), ("int8", 0.05)]:
        stepped = step_by_step(EngineGenerator(model, precision), rows)
        np.testing.assert_allclose(stepped, in_one_pass(model, rows), atol=error)


@pytest.mark.parametrize(
    ("precision", "large", "most_nats"), [("float16", False, 1e-6), ("int8", False, 0.002), ("int8", True, 0.02)]
)
@pytest.mark.parametrize("model", ["shipped", "valle"])
def test_a_trained_model_s_chances_stay_close_with_narrow_weights(model, precision, large, most_nats, monkeypatch):
    monkeypatch.setattr(engine_generator, "LARGE_MODEL_PARAMETERS", 0 if large else 10**9)
    parts = load_tts(model)
    rows = [torch.tensor(voice.ids) for voice in list(parts.voices.values())[:3]]
    exact, narrow = (
        torch.from_numpy(logits[..., :-1]).double().log_softmax(dim=-1)
        for logits in (in_one_pass(parts.model, rows), step_by_step(EngineGenerator(parts.model, precision), rows))
    )
    assert 0 < (exact.exp() * (exact - narrow)).sum(dim=-1).mean() < most_nats


def test_the_engine_speaks_as_plain_torch_does():
    reference, engine = Synthesizer(load_tts(None)), Synthesizer.load(precision="float32")
    assert torch.equal(*(tts.speak("The same words, twice.", temperature=0) for tts in (reference, engine)))


def test_threads_that_share_an_engine_do_not_disturb_one_another(paper_parts):
    engine = EngineGenerator(paper_parts.model, "int8")
    batches = [[some_ids(paper_parts.model, length)] for length in range(20, 36)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(partial(step_by_step, engine), batches))
    np.testing.assert_array_equal(together, [step_by_step(engine, rows) for rows in batches])


def test_a_prefix_that_was_prefilled_ahead_is_not_prefilled_again(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    monkeypatch.setattr("varstok_tts.generation.engine_generator.one_thread", nullcontext)
    model = load_tts(None).model
    engine, rows = EngineGenerator(model, "int8"), [some_ids(model, 30)]
    with engine.prefilling([rows[0][:-STEPS]]):
        pass
    ahead = step_by_step(engine, rows)
    assert engine.prefill.cache_info()[:2] == (1, 1)
    engine.forget_prefixes()
    np.testing.assert_array_equal(ahead, step_by_step(engine, rows))
