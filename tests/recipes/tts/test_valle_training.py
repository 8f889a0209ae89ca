import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tiny
import torch

from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec
from varstok_recipes.training.fit import fit
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.training import Shares, TtsTraining
from varstok_recipes.tts.valle import IGNORED, Row, Speech, ValleExamples, no_prompt, valle_losses
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.generation.loop import generate
from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import TtsParts, build_model, load_tts
from varstok_tts.text.front_end import PhonemeFrontEnd

TOKENIZER = TokenizerConfig.parse(tiny.TOKENIZER)
MODEL = TtsConfig.parse({"transformer": {"layers": 2, "heads": 2, "width": 64, "inner_width": 96}})
SETTINGS = TtsTrainingConfig(steps=120, learning_rate=0.005, warmup_steps=5, accelerator="cpu", precision="32-true")
BY_EPOCHS = SETTINGS.replace(steps=None, epochs=5, batch_tokens=200)
TEXTS = {"he was a young man.": 31, "he was not.": 22, "nobody knew the way across.": 58, "so they waited.": 40}
SPEECH = {text: torch.randint(256, (n,), generator=torch.Generator().manual_seed(n)) for text, n in TEXTS.items()}


def make_module(settings):
    torch.manual_seed(0)
    codec, front_end = build_codec(TOKENIZER), PhonemeFrontEnd()
    model = build_model(MODEL, codec, len(front_end.symbols))
    said = [Speech(model.layout.spell(front_end.encode(text).numpy()).ids, ids.numpy()) for text, ids in SPEECH.items()]
    examples = ValleExamples([Row(no_prompt(model.layout), each) for each in said], model.layout, settings)
    return TtsTraining(TtsParts(model, codec, front_end), valle_losses, examples, examples, "", settings)


def test_a_model_with_no_duration_predictor_memorises_utterances_says_them_back_and_stops(tmp_path):
    fit(make_module(SETTINGS), tmp_path, tmp_path / "model")
    parts = load_tts(tmp_path / "model")
    for text, ids in SPEECH.items():
        units = parts.front_end.encode(text)
        # With no prompt, and with the utterance's own start as one.
        for units_given, ids_given in [(0, 0), (3, 6)]:
            request = Request(units[units_given:], Prompt(ids[:ids_given], units[:units_given], 0.0))
            said = [token for (token,) in generate(parts.model, [request], Sampling(temperature=0), [[0]])]
            assert said == ids[ids_given:].tolist()


def test_an_epoch_learns_each_speech_token_and_end_once_within_the_batch_limit():
    # Loader processes get the examples by pickle, where they are not forked.
    examples = pickle.loads(pickle.dumps(make_module(SETTINGS.replace(batch_tokens=130)).make_batch.examples))
    batches = [examples(step) for step in range(examples.batches_per_epoch)]
    assert len(batches) > 1 and all(batch.inputs.numel() <= 130 for batch in batches)
    learned = [row[row != IGNORED].tolist() for batch in batches for row in batch.targets]
    assert sorted(learned) == sorted([*ids.tolist(), 256] for ids in SPEECH.values())


@pytest.mark.parametrize(("processes", "most_positions"), [(1, 70), (3, 1000), (6, 70)])
def test_an_update_is_the_same_however_it_is_shared(processes, most_positions):
    module = make_module(SETTINGS)
    examples = module.make_batch.examples
    parts = [part for rank in range(processes) for part in Shares(examples, most_positions)(0, rank, processes)]
    shared = sum(weight * valle_losses(module.model, part)["loss"] for part, weight in parts) / processes
    assert len(parts) > 1 and all(part.inputs.numel() <= max(most_positions, part.inputs.shape[1]) for part, _ in parts)
    torch.testing.assert_close(shared, valle_losses(module.model, examples(0))["loss"])


def test_a_sample_of_the_corpus_tells_the_steps_of_its_epoch():
    module, settings = make_module(SETTINGS), SETTINGS.replace(batch_tokens=24_000)
    layout, text = module.model.layout, np.zeros(20, int)
    lengths = np.random.default_rng(0).gamma(2, 110, 20_000).astype(int) + 1
    rows = [Row(no_prompt(layout), Speech(text, np.zeros(length, int))) for length in lengths]
    module._examples, whole = (ValleExamples(each, layout, settings) for each in (rows[:250], rows))
    assert module.steps_per_larger_epoch(80) == pytest.approx(whole.batches_per_epoch, rel=0.12)


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
def test_two_processes_that_are_stopped_through_their_groups_resume_on_one_as_if_unbroken(tmp_path):
    launch = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d", "--local-addr=127.0.0.1"]
    command = [sys.executable, *launch, "--rdzv-endpoint=127.0.0.1:0", __file__, tmp_path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, env=environment, capture_output=True, encoding="utf-8", timeout=600)
    assert "2 processes on 2 × cpu, precision 32-true, 200 positions in each update" in done.stdout, done.stderr
    assert done.returncode and "stopped by SIGTERM at step 4" in done.stderr
    first, second = (torch.load(tmp_path / f"rank{rank}.pt", weights_only=True) for rank in (0, 1))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert torch.load(tmp_path / "last.ckpt", weights_only=True)["step"] == 4

    resumed, unbroken = make_module(BY_EPOCHS), make_module(BY_EPOCHS)
    fit(resumed, tmp_path, tmp_path / "model")
    fit(unbroken, tmp_path / "unbroken", tmp_path / "model")
    assert resumed.step == unbroken.step == 5 * unbroken.steps_per_epoch()
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), rtol=0, atol=1e-3)


if __name__ == "__main__":  # the two processes of the test above
    folder = Path(sys.argv[1])
    module = make_module(BY_EPOCHS.replace(workers=1))
    train_on = module.train_on

    def stop_in_the_fourth_step(batch):
        # torchrun gives each process a group of its own, which holds its worker too.
        if module.step == 3 and os.getpgid(0) == os.getpid():
            os.killpg(os.getpid(), signal.SIGTERM)
        return train_on(batch)

    module.train_on = stop_in_the_fourth_step
    try:
        fit(module, folder, folder / "model")
    finally:
        torch.save(module.state_dict(), folder / f"rank{torch.distributed.get_rank()}.pt")
        torch.distributed.barrier()
