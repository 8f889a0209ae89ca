import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
import torch
from filelock import FileLock
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from varstok import Tokenizer, VarstokError
from varstok.cli import main
from varstok.model_folder import SHIPPED_TOKENIZER
from varstok_eval.tasks.speakers import read_speakers
from varstok_recipes.corpora import Utterance
from varstok_recipes.corpora.gathering import find_corpus
from varstok_recipes.preparation.cache import Caches
from varstok_recipes.preparation.shards import Place, read_record, shard_facts
from varstok_recipes.recipe import BUILT_IN, load_recipe
from varstok_recipes.source_filter.features import corpus_features
from varstok_recipes.tts.tokens import split_copies
from varstok_tts import Synthesizer
from varstok_tts.models.folder import load_tts
from varstok_tts.text.front_end import is_pause

TINY_SMALL = """
base: small
tokenizer:
  network: {recognizer_width: 32, recognizer_layers: 1, encoder_width: 32, encoder_layers: 1,
            decoder_width: 64, decoder_layers: 2,
            full_band: {enhancer: {width: 16, layers: 1}, gan_postfilter: {width: 16, layers: 1}}}
  quantizer: {codebook_size: 64}
tokenizer_training:
  {steps: 40, batch_size: 4, clip_frames: 64, warmup_steps: 2, log_every: 5, learning_rate: 0.01,
   enhancer: {batch_size: 4}, gan_postfilter: {batch_size: 1, clip_frames: 16, discriminator_steps: 2}}
tts:
  transformer: {layers: 1, heads: 2, width: 64, inner_width: 64}
  duration_predictor: {width: 32, layers: 1, prompt_tokens: 32}
tts_training:
  {steps: 40, augmented_copies: 3, batch_tokens: 384, row_tokens: 192, warmup_steps: 2, log_every: 5,
   learning_rate: 0.01}
"""

TINY_PAPER = """
base: paper
tokenizer:
  network: {encoder_width: 4, decoder_width: 64, decoder_inner_width: 64, decoder_layers: 1}
  quantizer: {codebook_size: 64, dimensions: 16}
tokenizer_training:
  {steps: 2, batch_size: 2, chunk_seconds: 0.4, workers: 0,
   discriminators: {periods: [2], period_widths: [4], fft_sizes: [256], resolution_width: 4}}
tts:
  transformer: {layers: 1, heads: 2, width: 32, inner_width: 32}
tts_training: {steps: 4, batch_tokens: 1000, warmup_steps: 1, workers: 0}
evaluation: {tts_metrics: [], reconstruction_metrics: [stoi]}
"""


@pytest.fixture(scope="module")
def corpus(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus") / "my clips é"
    shutil.copytree(clips[0].parent, folder)
    (folder / "broken.wav").write_bytes(b"not audio")
    (folder / "broken.txt").write_text("This cannot be heard.")
    shutil.copy(clips[0], folder / "wordless.flac")
    (folder / "wordless.txt").write_text("\n")
    (folder.parent / "small.yaml").write_text(TINY_SMALL)
    (folder.parent / "paper.yaml").write_text(TINY_PAPER)
    return folder


@pytest.fixture(scope="module")
def run(corpus):
    with pytest.raises(SystemExit) as stop:
        main(
            ["recipe", str(corpus.parent / "small.yaml"), "--corpus", str(corpus), "--out", str(corpus.parent / "run")]
        )
    assert stop.value.code == 0
    return corpus.parent / "run"


def events(stage):
    return EventAccumulator(str(stage / "logs")).Reload()


def checkpoint(stage):
    return torch.load(stage / "last.ckpt", weights_only=True)


@pytest.mark.parametrize("stage", ["tokenizer", "tts"])
def test_both_losses_fall(run, stage):
    losses = [event.value for event in events(run / stage).Scalars("train/loss")]
    assert losses[-1] < 0.8 * losses[0]


def test_codebook_use_token_rate_and_audio_are_logged(run):
    tags = events(run / "tokenizer").Tags()
    assert {"train/codebook_use", "train/token_rate", "held_out/loss"} <= set(tags["scalars"])
    assert tags["audio"] and events(run / "tts").Tags()["audio"]


def test_the_enhancer_is_held_to_the_voices_summary_and_trains_nothing_else(run):
    stage = run / "tokenizer/enhancer"
    assert events(stage).Scalars("train/summary")[0].value > 0
    assert {name.split(".")[0] for name in checkpoint(stage)["weights"]} == {"enhancer"}


def test_every_heard_sound_is_in_one_group_and_silence_in_none(run):
    groups = Tokenizer.load(run / "model").codec.phone_classes
    heard = groups.typical.any(dim=1)
    assert groups.members.sum(dim=1).tolist() == [0, *heard[1:].int().tolist()] and groups.members.any(dim=0).all()


def test_each_copy_of_a_clip_has_the_same_sounds_in_other_tokens(run):
    shard = run / "data/aligned-tokens/00000.safetensors"
    copies = split_copies(read_record(Place(shard, shard_facts(shard)["key"], 0)))
    assert len({tuple(copy["ids"].tolist()) for copy in copies}) == len(copies) == 3
    for copy in copies:
        assert copy["lengths"].sum() == (copy["ids"] // 64 + 1).sum()
        assert torch.equal(*(each["units"][~is_pause(each["units"])] for each in (copy, copies[0])))


def test_the_result_speaks_after_being_moved(run, cli, clips, tmp_path):
    model = shutil.copytree(run / "model", tmp_path / "elsewhere")
    for voice in (["--prompt", clips[1]], []):
        assert (
            cli("speak", "--model", model, "--text", "He was a young man.", *voice, "--out", tmp_path / "a.wav")[0] == 0
        )
        waveform, rate = soundfile.read(tmp_path / "a.wav")
        assert 0.4 < len(waveform) / rate < 4 and waveform.std() > 0.003


def test_unusable_items_are_skipped_and_listed(run):
    listed = (run / "data/skipped.tsv").read_text().splitlines()
    assert len(listed) == 2 and "wordless" in listed[0] and "broken.wav" in listed[1]
    assert len((run / "data/manifest.jsonl").read_text().splitlines()) == 5


def test_a_finished_run_is_not_repeated_and_a_larger_budget_goes_on(run, corpus, cli, tmp_path):
    again = shutil.copytree(run, tmp_path / "run")
    command = ["recipe", corpus.parent / "small.yaml", "--corpus", corpus, "--out", again]
    assert cli(*command)[0] == 0
    assert (again / "model/model.safetensors").read_bytes() == (run / "model/model.safetensors").read_bytes()
    status, printed, _ = cli(*command, "--set", "tts_training.steps=43")
    assert status == 0 and "resuming from step 40" in printed and checkpoint(again / "tts")["step"] == 43


def test_the_transformer_trains_again_when_its_tokenizer_has_changed(run, corpus, cli, tmp_path):
    again = shutil.copytree(run, tmp_path / "run")
    changes = ["--set", "tokenizer_training.steps=42", "--set", "tts_training.steps=2"]
    assert cli("recipe", corpus.parent / "small.yaml", "--corpus", corpus, "--out", again, *changes)[0] == 0
    identity = Synthesizer.load(again / "model").tokenizer.identity
    assert identity != Tokenizer.load(run / "model").identity
    assert (checkpoint(again / "tts")["tokenizer"], checkpoint(again / "tts")["step"]) == (identity, 2)


def test_stages_run_alone_and_stop_at_their_time_budget(corpus, cli, tmp_path):
    shared = [corpus.parent / "small.yaml", "--corpus", corpus, "--out", tmp_path]
    status, _, error = cli("train", "tts", *shared)
    assert status == 1 and "has no tokenizer yet" in error
    assert cli("prepare", "corpus", *shared)[0] == 0
    assert cli("train", "tokenizer", *shared, "--minutes", 0.01, "--set", "tokenizer_training.steps=null")[0] == 0
    parts = ("enhancer", "recognizer", ".", "gan_postfilter")
    assert sum(checkpoint(tmp_path / "tokenizer" / part)["seconds"] for part in parts) >= 0.6
    assert "5 clips are tokenized" in cli("prepare", "tokens", *shared)[1]


def test_parts_keep_their_own_settings_and_a_better_one_reaches_the_finished_model(run, corpus, cli, tmp_path):
    again = shutil.copytree(run, tmp_path / "run")
    shared = [corpus.parent / "small.yaml", "--corpus", corpus, "--out", again]
    shutil.rmtree(again / "tokenizer/enhancer")
    changes = ["--set=tokenizer_training.enhancer.batch_size=2", "--set=tokenizer_training.steps=2"]
    with FileLock(again / ".run/tokens.lock"):
        assert "another command" in cli("train", "tokenizer", *shared, "--part=recognizer")[2]
        assert cli("train", "tokenizer", *shared, "--part=enhancer", *changes)[0] == 0
    assert "enhancer.batch_size was 2, and is now 4" in cli("train", "tokenizer", *shared)[2]
    assert "tts: done" in cli("train", "tts", *shared)[1]
    held, trained, first = (
        Tokenizer.load(each).codec.full_band.enhancer.state_dict()
        for each in (again / "model", again / "tokenizer/model", run / "model")
    )
    torch.testing.assert_close(held, trained)
    assert not all(map(torch.equal, held.values(), first.values()))


def test_two_processes_run_the_whole_recipe(corpus, cli, tmp_path):
    command = ["recipe", corpus.parent / "small.yaml", "--corpus", corpus, "--out", tmp_path]
    changes = [
        f"--set={stage}_training.{change}"
        for change in ("accelerator=cpu", "steps=3", "devices=2")
        for stage in ("tokenizer", "tts")
    ]
    assert "same processes" in cli(*command, *changes[:-1])[2]
    program = Path(sys.executable).with_name("varstok")
    subprocess.run([program, *command, *changes], check=True, timeout=600)
    assert checkpoint(tmp_path / "tokenizer")["step"] == checkpoint(tmp_path / "tts")["step"] == 3
    assert load_tts(tmp_path / "model").voices


def test_a_clip_that_is_changed_in_place_is_analysed_again(clips, tmp_path):
    waveform, rate = soundfile.read(clips[1])
    features = []
    for time, samples in enumerate([waveform, waveform[::-1]]):
        soundfile.write(tmp_path / "a.wav", samples, rate)
        os.utime(tmp_path / "a.wav", (time, time))
        features.append(
            corpus_features(Caches(tmp_path), [Utterance("a", tmp_path / "a.wav", "me", None)]).records["a"]
        )
    assert not torch.equal(features[0]["features"], features[1]["features"])


def test_voices_are_named_by_their_pitch(run):
    assert Synthesizer.load(run / "model").voice_names in [("bass",), ("baritone",), ("bass", "baritone")]


def test_the_shipped_model_can_be_fine_tuned(corpus, cli, tmp_path):
    changes = [
        "--set",
        "tts_training.steps=2",
        "--set",
        "tts_training.batch_tokens=160",
        "--set",
        "tts_training.row_tokens=160",
    ]
    assert cli("recipe", "small", "--corpus", corpus, "--out", tmp_path, "--init", "shipped", *changes)[0] == 0
    shipped, tuned = (Synthesizer.load(model, precision="float32") for model in (None, tmp_path / "model"))
    assert tuned.tokenizer.identity == shipped.tokenizer.identity
    before, after = (tts._model.transformer.blocks[0].down.weight for tts in (shipped, tuned))
    assert 0 < (after - before).norm() < 0.05 * before.norm()


def test_fine_tuning_ends_before_a_small_corpus_is_learned_by_heart(run, corpus, cli, tmp_path):
    command = ["recipe", corpus.parent / "small.yaml", "--corpus", corpus, "--out", tmp_path, "--init", run / "model"]
    status, printed, _ = cli(*command, "--minutes", 1, "--set", "tts_training.steps=null")
    assert status == 0 and "ends by epoch 2" in printed and 2 <= checkpoint(tmp_path / "tts")["epochs"] < 3
    assert cli(*command, "--set", "tts_training.steps=null", "--set", "tts_training.epochs=5")[0] == 0
    assert checkpoint(tmp_path / "tts")["epochs"] >= 5


@pytest.mark.parametrize("front_end", ["phonemes", "subwords"])
def test_the_paper_recipe_runs_from_corpus_to_evaluation(corpus, cli, clips, tmp_path, front_end):
    said = clips[1].with_suffix(".txt").read_text().strip()
    (tmp_path / "test.lst").write_text(f"one|{said}|{corpus / clips[1].name}|He was.|{clips[4]}\n", encoding="utf-8")
    command = ["recipe", corpus.parent / "paper.yaml", "--corpus", corpus, "--set", f"tts.front_end={front_end}"]
    precision = {"phonemes": [], "subwords": ["--precision", "int8"]}[front_end]
    with pytest.warns(UserWarning, match="NOT ZERO-SHOT: 1 of 1 cases") as warned:
        assert cli(*command, "--out", tmp_path / "a", "--test-list", tmp_path / "test.lst", *precision)[0] == 0
    assert sum("ZERO-SHOT" in str(each.message) for each in warned) == 4  # before training, and in each report
    report = json.loads((tmp_path / "a/evaluation/tts.json").read_text())
    assert (report["settings"]["precision"], report["details"]["trained_on"]) == (["float32", *precision][-1], ["one"])
    for name in ("tts.md", "tts.html", "reconstruction.md"):
        assert "NOT ZERO-SHOT" in (tmp_path / "a/evaluation" / name).read_text(encoding="utf-8")
    assert Tokenizer.load(tmp_path / "a/tokenizer/best").identity == Tokenizer.load(tmp_path / "a/tts/best").identity
    assert json.loads((tmp_path / "a/evaluation/reconstruction.json").read_text())["metrics"]["stoi"]["count"] == 1
    assert Synthesizer.load(tmp_path / "a/model").speak("He was.", seed=0).std() > 1e-5

    assert cli(*command, "--out", tmp_path / "b", "--tokenizer", tmp_path / "a/tokenizer/model")[0] == 0
    assert not (tmp_path / "b/tokenizer").exists()
    assert Tokenizer.load(tmp_path / "b/model").identity == Tokenizer.load(tmp_path / "a/model").identity


def test_a_model_knows_the_speakers_that_its_tokenizer_heard(run, corpus, cli, tmp_path):
    assert read_speakers(run / "model") >= read_speakers(run / "tokenizer/model") > set()
    changes = ["--set", "tts_training.steps=1", "--tokenizer", "shipped"]
    assert cli("recipe", corpus.parent / "paper.yaml", "--corpus", corpus, "--out", tmp_path, *changes)[0] == 0
    assert read_speakers(tmp_path / "model") > read_speakers(SHIPPED_TOKENIZER) > set()


def test_a_batch_that_processes_cannot_share_is_refused_before_any_data_is_made(corpus, cli, tmp_path):
    changes = [f"--set=tokenizer_training.{change}" for change in ("accelerator=cpu", "devices=2", "batch_size=3")]
    error = cli("train", "tokenizer", corpus.parent / "paper.yaml", "--corpus", corpus, "--out", tmp_path, *changes)[2]
    assert "cannot be shared by 2 processes" in error and not any(tmp_path.iterdir())


@pytest.mark.parametrize("subset", ["train-clean-100", "test-clean"])
def test_a_corpus_that_lacks_the_recipes_subsets_is_warned_of(clips, tmp_path, subset):
    (chapter := tmp_path / subset / "19/198").mkdir(parents=True)
    soundfile.write(chapter / "19_198_000000_000000.wav", *soundfile.read(clips[1]))
    (chapter / "19_198_000000_000000.normalized.txt").write_text("He was.")
    with pytest.warns(UserWarning, match=f"train-clean-360, train-other-500, so this run trains on {subset} alone"):
        find_corpus([tmp_path], load_recipe("paper").subsets)


def test_a_check_tries_every_stage_and_scorer_and_keeps_nothing(corpus, cli, clips, tmp_path):
    (tmp_path / "test.lst").write_text(f"one|He was not.|{clips[1]}|He was.|{clips[4]}\n")
    command = ["recipe", corpus.parent / "paper.yaml", "--corpus", corpus, "--out", tmp_path / "run", "--check"]
    status, printed, _ = cli(*command, "--test-list", tmp_path / "test.lst", "--set", "tts_training.steps=5000")
    rows = {line.split("  ")[0]: line for line in printed.splitlines() if " GB " in line}
    assert status == 0 and {"train tokenizer", "prepare tokens", "train tts", "evaluate"} <= set(rows)
    assert " 2 steps of" in rows["train tokenizer"] and re.search(r" [1-5]00 steps of", rows["train tts"])  # 100 epochs
    assert not (tmp_path / "run").exists()


def test_a_model_with_no_duration_predictor_on_a_given_tokenizer_waits_for_no_features(corpus, cli, tmp_path):
    command = ["prepare", "tokens", "small", "--corpus", corpus, "--out", tmp_path, "--tokenizer", "shipped"]
    assert "5 clips are tokenized" in cli(*command, "--set", "tts.duration_predictor=null")[1]
    assert {each.name for each in (tmp_path / "data").iterdir() if each.is_dir()} == {
        "index",
        "lengths",
        "transcripts",
        "tokens",
    }


def test_the_paper_recipe_trains_on_fixed_rate_tokens(corpus, cli, tmp_path):
    command = ["recipe", corpus.parent / "paper.yaml", "--corpus", corpus, "--out", tmp_path]
    assert cli(*command, "--set", "tokenizer.clustering.max_span=1")[0] == 0
    speech = Synthesizer.load(tmp_path / "model").stream("He was.", seed=0)
    assert sum(map(len, speech)) == 320 * speech.token_count


@pytest.mark.parametrize("name", [path.stem for path in BUILT_IN.glob("*.yaml")])
def test_every_built_in_recipe_is_complete(name):
    training = load_recipe(name).tts_training
    assert training.minutes or training.epochs


def test_minutes_are_shared_as_the_recipe_shares_them():
    recipe = load_recipe("small", ["tokenizer_training.minutes=30", "tts_training.minutes=10"])
    shared = recipe.within(8, ["tokenizer_training", "tts_training"])
    assert (shared.tokenizer_training.minutes, shared.tts_training.minutes) == (6, 2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_reads_the_same_in_any_encoding(tmp_path, encoding):
    (tmp_path / "r.yaml").write_bytes("# café\r\nbase: small\r\ntts_training: {seed: 7}\r\n".encode(encoding))
    assert dict(load_recipe(str(tmp_path / "r.yaml"))) == dict(load_recipe("small", ["tts_training.seed=7"]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [("base: small\ntts: {layer: 3}", "tts.layer"), ("base: r.yaml", "itself"), ("a: [", "YAML"), ("", "no settings")],
)
def test_a_bad_recipe_is_refused_with_its_cause(tmp_path, text, cause):
    (tmp_path / "r.yaml").write_text(text)
    with pytest.raises(VarstokError, match=cause):
        load_recipe(str(tmp_path / "r.yaml"))
