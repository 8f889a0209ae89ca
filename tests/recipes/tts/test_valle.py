import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from varstok import Tokenizer
from varstok.cli import main
from varstok.model_folder import load_codec
from varstok_recipes.corpora import Utterance
from varstok_recipes.preparation.cache import Cached, Caches, cached_records
from varstok_recipes.preparation.tables import Table
from varstok_recipes.recipe import load_recipe
from varstok_recipes.tts.guided import (
    CrossEntropyInParts,
    GuidedExamples,
    aligned_rows,
    phoneme_positions,
    prompted_rows,
)
from varstok_recipes.tts.stage import KINDS
from varstok_recipes.tts.tokens import prompt_frames
from varstok_recipes.tts.valle import IGNORED
from varstok_tts.config import Aids, Sampling, TtsConfig
from varstok_tts.generation.loop import generate
from varstok_tts.models.base import Prompt, Request
from varstok_tts.models.folder import TtsParts, build_model, load_tts
from varstok_tts.models.guided import JoinedLayout
from varstok_tts.models.valle import Valle
from varstok_tts.text.front_end import COMMA, PHONEME_SYMBOLS, SPECIAL_SYMBOLS, WORD_START, PhonemeFrontEnd

TINY = [
    "--set=tts.transformer={layers: 2, heads: 2, width: 32, inner_width: 32}",
    "--set=tts.aids={guided_layers: [1], phoneme_loss_layers: [0, 1], attempts: 2}",
    "--set=tts_training={steps: 16, augmented_copies: 1, batch_tokens: 320, warmup_steps: 2, learning_rate: 0.03}",
    "--set=tts_training={log_every: 4, short_first_steps: 0}",
]
SETTINGS = load_recipe("valle").tts_training.replace(short_first_steps=0, swapped_share=0, batch_tokens=1000)
LAYOUT = JoinedLayout(codebook_size=200, eos=800, symbols=len(PHONEME_SYMBOLS), frame_rate=75)
UNHINTED = 100


@pytest.fixture(scope="module")
def run(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("valle")
    with pytest.raises(SystemExit, match="0"):
        main(["recipe", "valle", "--corpus", str(clips[0].parent), "--out", str(folder), *TINY])
    return folder


@pytest.fixture
def weights(tmp_path, monkeypatch):
    """The TTS package's folder of weights, empty."""
    package = SimpleNamespace(origin=str(tmp_path / "package/__init__.py"))
    monkeypatch.setattr("varstok.model_folder.find_spec", {"varstok_tts": package}.get)
    return tmp_path / "package/weights"


def test_the_recipe_is_the_papers_model_within_ten_megabytes_and_the_papers_has_no_aids():
    valle, paper = load_recipe("valle"), load_recipe("paper")
    model = build_model(valle.tts, load_codec(valle.fixed_tokenizer), len(PHONEME_SYMBOLS))
    assert (type(model).__name__, len(model.transformer.blocks)) == ("GuidedValle", 12)
    assert 2 * sum(each.numel() for each in model.state_dict().values()) < 9.5e6
    assert paper.tts.aids == Aids() and not (paper.tts_training.short_first_steps or paper.tts_training.swapped_share)


def test_it_trains_on_the_shipped_tokenizer_and_every_loss_falls(run):
    log = EventAccumulator(str(run / "tts/logs")).Reload()
    for name in ("tokens", "attention", "phonemes"):
        losses = [event.value for event in log.Scalars(f"train/{name}")]
        assert losses[-1] < 0.95 * losses[0], name
    assert Tokenizer.load(run / "model").identity == Tokenizer.load().identity and not (run / "tokenizer").exists()


def test_its_name_serves_every_command_where_it_is_installed(run, weights, cli, clips, tmp_path):
    encode = ["encode", clips[1], "--model", "valle", "--out", tmp_path / "a.vtok"]
    assert "has no valle model" in cli(*encode)[2]
    shutil.copytree(run / "model", weights / "valle", ignore=shutil.ignore_patterns("tokenizer"))
    assert cli(*encode)[0] == cli("speak", "--model", "valle", "--text", "Hi.", "--out", tmp_path / "a.wav")[0] == 0

    shutil.copytree(run / "data", tmp_path / "more/data")
    more = ["recipe", "valle", "--init", "valle", "--corpus", clips[0].parent, "--out", tmp_path / "more"]
    assert cli(*more, *TINY, "--set", "tts_training={steps: 1, learning_rate: 0.001}")[0] == 0
    before, after = (load_tts(each).model.state_dict() for each in ("valle", tmp_path / "more/model"))
    assert all(
        0 < (after[name] - before[name]).abs().max() < 0.01 for name in ("head.offsets", "phoneme_heads.0.weight")
    )


def test_the_export_is_a_plain_llama_with_the_same_greedy_tokens(run, cli, tmp_path):
    from transformers import AutoModelForCausalLM

    assert cli("export", "--model", run / "model", "--out", tmp_path)[0] == 0
    llama, layout = AutoModelForCausalLM.from_pretrained(tmp_path), json.loads((tmp_path / "varstok.json").read_text())

    def spell(*symbols):
        return [layout["first_symbol"] + layout["symbols"].index(symbol) for symbol in symbols]

    text = [*spell(".", " s", "ˈiː", "."), layout["join"], *spell(" h", "ˈaɪ", ".")]
    prefix = torch.tensor([[*text, layout["start_of_speech"], 5, 6, 7, layout["join"]]])
    parts = load_tts(run / "model")
    request = Request(
        parts.front_end.encode("hi!"), Prompt(torch.tensor([5, 6, 7]), parts.front_end.encode("see"), 0.0)
    )
    assert parts.model.sequence(request).tolist() == prefix[0].tolist()
    ours = [token for (token,) in generate(parts.model, [request], Sampling(temperature=0), [[0]])][:30]
    greedy = {"do_sample": False, "min_new_tokens": len(ours), "max_new_tokens": len(ours)}
    assert llama.generate(prefix, **greedy)[0, prefix.shape[1] :].tolist() == ours
    with torch.no_grad():
        expected = parts.model.logits(parts.model(prefix))
        torch.testing.assert_close(llama(prefix).logits[..., : layout["end"] + 1], expected, atol=1e-3, rtol=0)


def made_up_corpus():
    """Eight clips in which each token is two frames long, and its code is the sound that it is part of."""
    random, records = np.random.default_rng(0), {}
    for clip in "abcdefgh":
        units, lengths = [[0, 0, COMMA]], [20]
        for _ in range(random.integers(8, 30)):
            units += [[start, 0, random.integers(len(SPECIAL_SYMBOLS), LAYOUT.symbols)] for start in (WORD_START, 0, 0)]
            lengths += (2 * random.integers(1, 5, 3)).tolist()
            for _ in range(random.choice(3, p=[0.7, 0.2, 0.1])):  # a mark may be silent, or follow another
                units.append([0, 0, random.integers(COMMA, len(SPECIAL_SYMBOLS))])
                lengths.append(random.choice([0, 10, 24]))
        units, lengths = torch.tensor([*units, [0, 0, COMMA]]), torch.tensor([*lengths, 12])
        ids = LAYOUT.codebook_size + units[:, 2].repeat_interleave(lengths // 2)
        start = prompt_frames(int(lengths[0]), 75).start
        prompt = UNHINTED + ids[start // 2 :][:120]
        records[clip] = {"0.units": units, "0.lengths": lengths, "0.ids": ids, "0.prompt": prompt}
        records[clip]["0.prompt_start"] = torch.tensor([start])
    return [Utterance(clip, None, "reader") for clip in records], Cached(records)


def test_each_token_points_at_its_own_sound_and_prompts_are_unhinted_whole_words():
    rows = list(aligned_rows(*made_up_corpus(), LAYOUT, SETTINGS))
    examples = GuidedExamples(rows, LAYOUT, SETTINGS)
    for batch in map(examples, range(examples.batches_per_epoch)):
        speech = batch.inputs < LAYOUT.eos
        heard = batch.inputs[speech] % UNHINTED
        wanted = (batch.inputs.gather(1, batch.places.clamp(min=0))[speech] - LAYOUT.first_symbol) % LAYOUT.symbols
        assert torch.equal(heard.clamp(min=len(SPECIAL_SYMBOLS) - 1), wanted.clamp(min=len(SPECIAL_SYMBOLS) - 1))
        assert (batch.targets == LAYOUT.eos).sum(dim=1).eq(1).all() and (batch.places[speech] != IGNORED).all()
    prompts = [row.prompt for row in rows if len(row.prompt.ids)]
    assert 0 < len(prompts) < len(rows) and max(len(each.ids) for each in prompts) > 120
    for prompt in prompts:
        sounds = ((prompt.text - LAYOUT.first_symbol) >= len(SPECIAL_SYMBOLS)).nonzero()[0]
        assert len(sounds) % 3 == 0 and set(sounds) <= set(prompt.places)
        assert (prompt.ids % LAYOUT.codebook_size >= UNHINTED).all() and 2 * len(prompt.ids) <= LAYOUT.prompt_frames


def test_workers_build_the_same_rows(tmp_path, monkeypatch):
    clips, made_up = made_up_corpus()
    utterances = [Utterance(f"{each.id}{name}", tmp_path, name) for name in "xyz" for each in clips]
    tokens = cached_records(Caches(tmp_path), "tokens", "", utterances, lambda each: made_up.records[each.id[0]])

    def rows():
        found = aligned_rows(utterances, tokens, LAYOUT, SETTINGS)
        return [(row.sequence(LAYOUT).tolist(), phoneme_positions(row).tolist()) for row in found]

    alone = rows()
    monkeypatch.setattr("varstok_recipes.tts.guided.MOST_CLIPS_ALONE", 0)
    monkeypatch.setattr("varstok_recipes.tts.guided.SESSIONS_IN_A_TASK", 2)
    monkeypatch.setattr("varstok_recipes.tts.guided.usable_cores", lambda: 2)
    assert rows() == alone and len(alone) >= 24


def test_short_rows_come_first_and_swaps_change_only_the_speech_that_is_read():
    utterances, tokens = made_up_corpus()
    whole = {clip: {"units": each["0.units"], "ids": each["0.ids"]} for clip, each in tokens.records.items()}
    rows = list(prompted_rows(utterances, Cached(whole), LAYOUT, SETTINGS))
    assert any(len(row.prompt.ids) for row in rows)
    plain, swapped, short = (
        GuidedExamples(rows, LAYOUT, SETTINGS.replace(batch_tokens=1, **change))
        for change in ({}, {"swapped_share": 0.2}, {"short_first_steps": 1000})
    )
    lengths = [[examples(step).inputs.shape[1] for step in range(8)] for examples in (plain, short)]
    assert set(lengths[1]) == {min(lengths[0])} != set(lengths[0])
    changed = plain(0).inputs != swapped(0).inputs
    assert changed.any() and (plain(0).inputs[changed] < LAYOUT.eos).all()
    assert torch.equal(plain(0).targets, swapped(0).targets)


@pytest.mark.parametrize("aids", [{}, {"joined": True}, {"computed_tables": True}])
def test_a_model_that_needs_no_alignment_learns_from_whole_utterances(aids):
    size = {"layers": 1, "heads": 2, "width": 16, "inner_width": 16}
    codec = load_codec(None)
    model = build_model(TtsConfig.parse({"transformer": size, "aids": aids}), codec, len(PHONEME_SYMBOLS))
    utterances, tokens = made_up_corpus()
    whole = {clip: {"units": each["0.units"], "ids": each["0.ids"]} for clip, each in tokens.records.items()}
    rows, examples, losses_of = KINDS[type(model)]
    settings = SETTINGS.replace(batch_tokens=1, row_tokens=1000, prompted_share=1)
    table = Table.of(rows(TtsParts(model, codec, PhonemeFrontEnd()), utterances, Cached(whole), settings))
    batch = examples(model, table, settings)(0)
    learned = batch.targets[(batch.targets != IGNORED) & (batch.targets != model.eos)].tolist()
    is_one_clip = learned in [each["ids"].tolist() for each in whole.values()]
    assert is_one_clip != model.config.aids.joined and (type(model) is Valle) == (not aids)
    losses = losses_of(model, batch)
    assert losses["loss"] == losses["tokens"] > 0


def test_the_cross_entropy_in_parts_is_torchs_with_its_gradients():
    torch.manual_seed(0)
    inputs = [torch.randn(rows, 8, requires_grad=True) for rows in (600, 50)]
    targets = torch.randint(50, (600,))
    ours = CrossEntropyInParts.apply(*inputs, targets)
    torchs = torch.nn.functional.cross_entropy(inputs[0] @ inputs[1].T, targets)
    torch.testing.assert_close(*([each, *torch.autograd.grad(3 * each, inputs)] for each in (ours, torchs)))
