"""A run remembers what it is."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import soundfile
import tiny
import torch
import yaml
from filelock import FileLock
from safetensors.torch import load_file

from varstok.cli import main
from varstok_recipes import run_data
from varstok_recipes.preparation import index
from varstok_recipes.recipe import load_recipe
from varstok_recipes.training import signals
from varstok_recipes.training.module import TrainingModule

PROGRAM = Path(sys.executable).with_name("varstok")
DISCRIMINATORS = {"periods": [2], "period_widths": [4], "fft_sizes": [256], "resolution_width": 4}
RECIPE = {
    "base": "paper",
    "tokenizer": tiny.TOKENIZER,
    "tokenizer_training": {"steps": 2, "batch_size": 2, "chunk_seconds": 0.4, "discriminators": DISCRIMINATORS},
    "tts": {"transformer": {"layers": 1, "heads": 4, "width": 32, "inner_width": 32}, "front_end": "subwords"},
    "tts_training": {"steps": 2, "batch_tokens": 1000, "warmup_steps": 1, "subwords": 60},
}
EVERY_STAGE = {"workers": 0, "accelerator": "cpu", "precision": "32-true"}
HEADS = "--set=tts.transformer.heads=2"


def command(folder, *more, start=("recipe",)):
    return [*start, folder / "tiny.yaml", "--corpus", folder / "corpus", "--out", folder / "run", *more]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def step(stage):
    return torch.load(stage / "last.ckpt")["step"]


def lay_out(folder, clips):
    shutil.copytree(clips[0].parent, folder / "corpus")
    stages = {name: RECIPE[name] | EVERY_STAGE for name in ("tokenizer_training", "tts_training")}
    (folder / "tiny.yaml").write_text(yaml.safe_dump(RECIPE | stages))
    return folder


@pytest.fixture
def empty(clips, tmp_path):
    """A folder with a corpus and a recipe."""
    return lay_out(tmp_path, clips)


@pytest.fixture(scope="module")
def original(clips, tmp_path_factory):
    folder = lay_out(tmp_path_factory.mktemp("original"), clips)
    with pytest.raises(SystemExit, match="0"):
        main(list(map(str, command(folder, HEADS))))
    return folder


@pytest.fixture
def done(original, tmp_path):
    """A copy of a finished run, its recipe and its corpus, whose files are all new."""
    return shutil.copytree(original, tmp_path / "copy", copy_function=shutil.copyfile)


def test_a_run_stores_its_recipe_its_corpus_its_vocabulary_and_a_log(original):
    run = original / "run"
    assert dict(load_recipe(str(run / "recipe.yaml"))) == dict(
        load_recipe(str(original / "tiny.yaml"), ["tts.transformer.heads=2"])
    )
    assert yaml.safe_load((run / "recipe.yaml").read_text())["run"]["corpora"] == [str(original / "corpus")]
    assert (run / "vocabulary/subwords.model").read_bytes() == (run / "model/subwords.model").read_bytes()
    log = (run / "train.log").read_text()
    for name in ("train/discriminator_gradient_norm", "train/audio_seconds_per_second", "held_out/stoi", "tts: step 2"):
        assert name in log


@pytest.mark.parametrize(
    ("more", "named"),
    [
        ([], "tts.transformer.heads was 2, and is now 4"),
        ([HEADS, "--set=tokenizer_training.losses.mel_weight=1"], "losses.mel_weight was 45.0, and is now 1.0"),
        ([HEADS, "--set=tokenizer.clustering.threshold=0.8"], "threshold was 0.7, and is now 0.8"),
        ([HEADS, "--language=de"], "tts.language was en-us, and is now de"),
        ([HEADS, "--tokenizer=shipped"], "--tokenizer was the run's own, and is now shipped"),
    ],
)
def test_any_other_difference_is_refused_by_name(done, cli, more, named):
    before = contents(done)
    status, _, error = cli(*command(done, *more, "--set=tts_training.steps=5"))
    assert status == 1 and named in error and error.count("\n") == 1 and contents(done) == before


def test_an_edited_record_is_held_to_the_same_rule(done, cli):
    record = done / "run/recipe.yaml"
    record.write_text(record.read_text().replace("heads: 2", "heads: 8"))
    assert "tts.transformer.heads was 2, and is now 8" in cli("resume", done / "run")[2]


def test_a_finished_run_is_left_as_it_is_and_told_that_its_corpus_has_changed(done, cli):
    next((done / "corpus").glob("*.txt")).write_text("Zebras quiz the jackal.")
    before = contents(done)
    with pytest.warns(UserWarning, match="corpus has changed .*: 1 clip with another text$"):
        status, printed, _ = cli(*command(done, HEADS))
    assert status == 0 and "tts: done" in printed and contents(done) == before


def test_a_changed_corpus_is_trained_on_with_the_same_vocabulary(done, cli, clips):
    for text in (done / "corpus").glob("*.txt"):
        text.write_text("he was he was he was not")
    (done / "corpus" / clips[0].name).unlink()
    soundfile.write(done / "corpus" / clips[1].name, *soundfile.read(clips[2]))
    before = (done / "run/model/subwords.model").read_bytes()
    with pytest.warns(UserWarning, match="1 clip removed, 4 clips with another text, 1 clip with other audio"):
        assert cli(*command(done, HEADS, "--set=tts_training.steps=3"))[0] == 0
    assert step(done / "run/tts") == 3 and (done / "run/model/subwords.model").read_bytes() == before
    assert "corpus has changed" in (done / "run/train.log").read_text()


def test_resuming_needs_no_recipe_file_and_a_copied_corpus_keeps_its_caches(done, cli, recwarn):
    (done / "tiny.yaml").unlink()
    corpus, shards = (done / "corpus").rename(done / "moved"), sorted((done / "run/data").glob("*/*.safetensors"))
    before = [each.stat().st_ino for each in shards]
    changes = ["--set=tts_training.steps=3", "--set=tts_training.micro_batch_tokens=500"]
    status, printed, _ = cli("resume", done / "run", "--corpus", corpus, *changes)
    assert status == 0 and "resuming from step 2" in printed and (step(done / "run/tts"), len(shards) > 4) == (3, True)
    assert [each.stat().st_ino for each in shards] == before and "changed" not in str(list(map(str, recwarn)))
    assert "tts: done" in cli("resume", done / "run")[1]
    assert "tts_training.seed was 0" in cli("resume", done / "run", "--set=tts_training.seed=1")[2]


def test_a_fine_tuned_run_resumes_without_the_model_that_it_began_from(done, cli):
    tuned = ["recipe", done / "tiny.yaml", "--corpus", done / "corpus", "--out", done / "tuned"]
    assert cli(*tuned, "--init", done / "run/model")[0] == 0
    assert (
        f"--init was {done / 'run/model'}, and is now null" in cli("train", "tts", *tuned[1:], "--tokenizer=shipped")[2]
    )
    shutil.rmtree(done / "run")
    assert cli("resume", done / "tuned", "--set=tts_training.steps=3")[0] == 0 and step(done / "tuned/tts") == 3


def test_a_stage_keeps_its_settings_while_the_other_is_trained_and_is_free_before_it_begins(empty, cli):
    assert cli(*command(empty, "--set=tokenizer.clustering.threshold=0.8", start=("train", "tokenizer")))[0] == 0
    assert cli(*command(empty, "--set=tts_training.subwords=40", start=("prepare", "tokens")))[0] == 0
    assert cli(*command(empty, HEADS, start=("train", "tts")))[0] == 0
    stored = load_recipe(str(empty / "run/recipe.yaml"))
    assert (stored.tokenizer.clustering.threshold, stored.tts.transformer.heads) == (0.8, 2)
    assert len(yaml.safe_load((empty / "run/model/symbols.json").read_text())) == 60


def test_one_command_at_a_time_trains_a_stage_and_others_may_prepare(empty, cli, monkeypatch):
    def update(module, *arguments):
        if not outcomes:
            outcomes.append(None)
            for start in (("train", "tokenizer"), ("prepare", "corpus")):
                outcomes.append(cli(*command(empty, start=start)))
            outcomes.append(cli(*command(empty, "--set=tokenizer_training.seed=3", start=("prepare", "corpus"))))
        real(module, *arguments)

    outcomes, real = [], TrainingModule.update
    monkeypatch.setattr(TrainingModule, "update", update)
    assert cli(*command(empty, start=("train", "tokenizer")))[0] == 0
    assert "another command is training the tokenizer" in outcomes[1][2] and outcomes[2][0] == 0
    assert "seed was 0" in outcomes[3][2]
    FileLock(empty / "run/.run/tokens.lock", timeout=0).acquire()


def test_a_model_whose_checkpoints_were_deleted_is_not_trained_over(done, cli):
    for checkpoint in (done / "run").rglob("*.ckpt"):
        checkpoint.unlink()
    before = contents(done)
    assert cli(*command(done, HEADS))[0] == 0
    assert (
        "has no last.ckpt" in cli(*command(done, HEADS, "--set=tts_training.steps=3"))[2] and contents(done) == before
    )


@pytest.mark.parametrize("name", ["recipe.yaml", "data/manifest.jsonl", "model/config.json"])
def test_a_user_s_file_in_the_run_s_way_is_kept(empty, cli, name):
    (empty / "run" / name).parent.mkdir(parents=True)
    (empty / "run" / name).write_text("mine")
    before = contents(empty)
    assert "--force" in cli(*command(empty))[2] and contents(empty) == before


def test_a_run_never_replaces_the_model_or_the_manifest_that_it_reads(done, cli):
    for more in (["--init", done / "run/model"], ["--corpus", done / "run/data/manifest.jsonl"]):
        assert "is an input too" in cli(*command(done, *more, "--force"))[2]


def test_a_large_corpus_is_read_again_only_on_a_sign_of_change(done, cli, monkeypatch):
    monkeypatch.setattr(index, "ALWAYS_READ_CLIPS", 2)
    assert cli(*command(done, HEADS, "--set=tts_training.steps=3"))[0] == 0
    with monkeypatch.context() as patched:
        for name in ("run_data.find_corpus", "preparation.cache._plan", "preparation.speakers.training_hashes"):
            patched.setattr(f"varstok_recipes.{name}", pytest.fail)
        assert cli("resume", done / "run", "--set=tts_training.steps=4")[0] == 0
    next((done / "corpus").glob("*.txt")).write_text("He was.")
    with pytest.warns(UserWarning, match="1 clip with another text"):
        assert cli("resume", done / "run")[0] == 0


@pytest.mark.parametrize("moment", ["preparing", "training"])
def test_a_stop_during_a_check_ends_in_one_line_and_keeps_nothing(empty, cli, monkeypatch, moment):
    def stop(*_):
        if not signals.received():
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(*((run_data, "usable_clips") if moment == "preparing" else (TrainingModule, "update")), stop)
    status, _, error = cli(*command(empty, "--check"))
    assert status == 1 and error.splitlines()[-1].startswith("error: stopped by SIGTERM")
    assert not (empty / "run").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGUSR1")
def test_two_processes_that_are_pre_empted_and_resumed_end_with_the_weights_of_an_unbroken_run(empty):
    def start(*arguments):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        return subprocess.Popen([PROGRAM, *arguments], env=os.environ | {"MASTER_ADDR": "127.0.0.1"}, **quiet)

    both = "devices: 2, log_every: 1, steps: 12"
    changes = [
        f"--set=tokenizer_training={{{both}, batch_size: 4, micro_batch_size: 1}}",
        f"--set=tts_training={{{both}}}",
    ]
    unbroken = start("recipe", empty / "tiny.yaml", "--corpus", empty / "corpus", "--out", empty / "unbroken", *changes)
    assert unbroken.communicate(timeout=600) and unbroken.returncode == 0

    process, log = start(*command(empty, *changes)), empty / "run/train.log"
    while process.poll() is None and not (log.exists() and "tokenizer: step 2," in log.read_text()):
        time.sleep(0.01)
    process.send_signal(signal.SIGUSR1)
    error = process.communicate(timeout=600)[1]
    assert process.returncode == 75 and "Traceback" not in error and 2 <= step(empty / "run/tokenizer") < 12

    (empty / "tiny.yaml").unlink()
    resumed = start("resume", empty / "run")
    assert resumed.communicate(timeout=600) and resumed.returncode == 0
    for model in ("tokenizer/model", "model"):
        weights = (load_file(empty / run / model / "model.safetensors") for run in ("run", "unbroken"))
        torch.testing.assert_close(*weights, rtol=0, atol=1e-6)


@pytest.mark.skipif(sys.platform == "win32", reason="runs bash")
def test_the_job_script_starts_a_run_then_resumes_it_and_requeues_on_75(tmp_path):
    def submit(status):
        environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "STATUS": str(status), "SLURM_JOB_ID": "7"}
        return subprocess.run(["bash", script, "c", "r"], cwd=tmp_path, env=environment, capture_output=True).stdout

    script = Path(__file__).parents[2] / "examples/two-nodes.sbatch"
    for name, end in [("srun", "exit $STATUS"), ("scontrol", "")]:
        (tmp_path / name).write_text(f'#!/bin/sh\necho "$@"\n{end}')
        (tmp_path / name).chmod(0o755)
    assert submit(75) == b"varstok recipe paper --corpus c --out r\nrequeue 7\n"
    (tmp_path / "r/tts").mkdir(parents=True)
    (tmp_path / "r/tts/last.ckpt").touch()
    assert submit(1) == b"varstok resume r\n"
