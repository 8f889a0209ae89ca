import pickle
import sys
from pathlib import Path

import tiny
import torch

from varstok.codecs.build import build_codec
from varstok.config import TokenizerConfig
from varstok_recipes.training.fit import fit
from varstok_recipes.tts.config import TtsTrainingConfig
from varstok_recipes.tts.module import TtsTraining
from varstok_recipes.tts.prefix.examples import IGNORED, PrefixExamples
from varstok_tts.config import Sampling, TtsConfig
from varstok_tts.generation.loop import generate
from varstok_tts.models.base import Request
from varstok_tts.models.folder import TtsParts, build_model, load_tts
from varstok_tts.text.front_end import PhonemeFrontEnd

TOKENIZER = TokenizerConfig.parse(tiny.TOKENIZER)
MODEL = TtsConfig.parse({"transformer": {"layers": 2, "heads": 2, "width": 64, "inner_width": 96}})
SETTINGS = TtsTrainingConfig(steps=120, learning_rate=0.005, warmup_steps=5, accelerator="cpu", precision="32-true")
TEXTS = {"he was a young man.": 31, "he was not.": 22, "nobody knew the way across.": 58, "so they waited.": 40}
SPEECH = {text: torch.randint(256, (n,), generator=torch.Generator().manual_seed(n)) for text, n in TEXTS.items()}


def make_module(settings):
    torch.manual_seed(0)
    codec, front_end = build_codec(TOKENIZER), PhonemeFrontEnd()
    model = build_model(MODEL, codec, len(front_end.symbols))
    sequences = [model.sequence(front_end.encode(text), ids) for text, ids in SPEECH.items()]
    examples = PrefixExamples(sequences, model, settings)
    return TtsTraining(TtsParts(model, codec, front_end), examples, examples, "", settings)


def test_a_model_with_no_pointer_memorises_utterances_says_them_back_and_stops(tmp_path):
    fit(make_module(SETTINGS), tmp_path, tmp_path / "model")
    parts = load_tts(tmp_path / "model")
    for text, ids in SPEECH.items():
        units = parts.front_end.encode(text)
        # With no prompt, and with the utterance's own start as one.
        for units_given, ids_given in [(0, 0), (3, 6)]:
            request = Request(units[units_given:], ids[:ids_given], units[:units_given])
            said = [token for (token,) in generate(parts.model, [request], Sampling(temperature=0), [[0]])]
            assert said == ids[ids_given:].tolist()


def test_an_epoch_learns_each_speech_token_and_end_once_within_the_batch_limit():
    # Loader processes get the examples by pickle, where they are not forked.
    examples = pickle.loads(pickle.dumps(make_module(SETTINGS.replace(batch_tokens=130)).make_batch))
    batches = [examples(step, 0, 1) for step in range(examples.batches_per_epoch)]
    assert len(batches) > 1 and all(batch.inputs.numel() <= 130 for batch in batches)
    learned = [row[row != IGNORED].tolist() for batch in batches for row in batch.targets]
    assert sorted(learned) == sorted([*ids.tolist(), 256] for ids in SPEECH.values())


def test_two_processes_with_unequal_batches_end_with_one_network(run_script, tmp_path):
    run_script(__file__, tmp_path)
    first, second = (torch.load(tmp_path / f"rank{rank}.pt", weights_only=True) for rank in (0, 1))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert not torch.equal(first["model.head.weight"], make_module(SETTINGS).model.head.weight)


if __name__ == "__main__":  # the two processes of the test above
    folder = Path(sys.argv[1])
    module = make_module(SETTINGS.replace(devices=2, steps=5, batch_tokens=130))
    fit(module, folder, folder / "model")
    torch.save(module.state_dict(), folder / f"rank{module.global_rank}.pt")
