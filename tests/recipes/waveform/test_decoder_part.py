import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import tiny
import torch
import yaml

from varstok import Tokenizer
from varstok.audio.reading import read_audio
from varstok.cli import main
from varstok.model_folder import load_codec
from varstok_recipes.recipe import load_recipe
from varstok_recipes.training.checkpoint import restore_checkpoint
from varstok_recipes.waveform.stage import part_settings
from varstok_recipes.waveform.training import DecoderTraining

RECIPE = {
    "version": 2,
    "base": "quick-cpu",
    "tokenizer": {"network": tiny.NETWORK | {"encoder_width": 16}, "quantizer": {"codebook_size": 64}},
    "tokenizer_training": {
        "steps": 2,
        "batch_size": 2,
        "chunk_seconds": 0.4,
        "precision": "32-true",
        "losses": {"phone_weight": 0},
        "decoder": {"batch_size": 2, "chunk_seconds": 0.4},
        "discriminators": {"periods": [2], "period_widths": [4], "fft_sizes": [256], "resolution_width": 4},
    },
    "tts": {
        "front_end": "subwords",
        "transformer": {"layers": 1, "heads": 2, "width": 16, "inner_width": 16},
    },
    "tts_training": {"steps": 2, "batch_tokens": 640, "log_every": 1, "whisper": None},
}


def arguments(folder):
    return [folder / "tiny.yaml", "--corpus", folder / "corpus", "--out", folder / "run"]


@pytest.fixture(scope="module")
def first_part(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tokens")
    shutil.copytree(clips[0].parent, folder / "corpus")
    (folder / "tiny.yaml").write_text(yaml.safe_dump(RECIPE))
    with pytest.raises(SystemExit, match="0"):
        main(["train", "tokenizer", *map(str, arguments(folder)), "--part=tokens"])
    return folder


@pytest.fixture
def folder(first_part, tmp_path):
    return shutil.copytree(first_part, tmp_path / "copy")


def step(folder):
    return torch.load(folder / "last.ckpt")["step"]


def test_the_parts_share_the_minutes_unless_one_is_named():
    settings = load_recipe("quick-cpu", ["tokenizer_training={minutes: 10, decoder: {time: 1.5}}"]).tokenizer_training
    assert {name: each.minutes for name, each in part_settings(settings).items()} == {"tokens": 4, "decoder": 6}
    assert {name: each.minutes for name, each in part_settings(settings, "decoder").items()} == {"decoder": 10}
    assert list(part_settings(load_recipe("paper").tokenizer_training)) == ["tokens"]


def test_the_decoder_learns_while_token_files_keep_their_meaning(first_part, folder, cli, clips):
    assert cli("train", "tokenizer", *arguments(folder))[0] == 0
    before, after = (Tokenizer.load(each / "run/tokenizer/model") for each in (first_part, folder))
    tokens = before.encode(*read_audio(clips[1]))
    assert after.encode(*read_audio(clips[1])) == tokens
    assert not torch.equal(after.decode(tokens), before.decode(tokens))
    assert torch.load(folder / "run/tokenizer/decoder/last.ckpt")["optimizers"][1]["state"]  # the discriminators'

    status, printed, _ = cli("resume", folder / "run", "--set=tokenizer_training.steps=3")
    assert status == 0 and "starts again" in printed
    codebook = torch.load(folder / "run/tokenizer/last.ckpt")["weights"]["codec.quantizer.codebook"]
    assert torch.equal(Tokenizer.load(folder / "run/tokenizer/model").codebook, codebook)


def test_the_decoder_of_another_run_keeps_that_run_s_clustering(first_part, folder, cli):
    shutil.rmtree(folder / "run")
    init = first_part / "run/tokenizer/model"
    assert cli("train", "tokenizer", *arguments(folder), "--part=decoder", "--init", init)[0] == 0
    before, after = (Tokenizer.load(each) for each in (init, folder / "run/tokenizer/model"))
    assert after.codec.config == before.codec.config != load_recipe(str(folder / "tiny.yaml")).tokenizer
    assert after.identity == before.identity


def test_a_decoder_needs_tokens(folder, cli):
    shutil.rmtree(folder / "run/tokenizer")
    status, _, error = cli("train", "tokenizer", *arguments(folder), "--part=decoder")
    assert status == 1 and "no tokens yet" in error


@pytest.mark.skipif(sys.platform == "win32" or os.cpu_count() < 2, reason="sends SIGUSR1 to a run on two cores")
def test_the_decoder_trains_beside_the_transformer_and_both_save_on_a_signal(folder, cli):
    all_to_the_decoder = "--set=tokenizer_training={steps: null, minutes: 100, decoder: {time: 1.0e+7}}"
    endless = ["--set=tts_training.steps=100000", all_to_the_decoder]
    program, log = Path(sys.executable).with_name("varstok"), folder / "run/train.log"
    process = subprocess.Popen([program, "recipe", *arguments(folder), *endless], stderr=subprocess.PIPE, text=True)
    while process.poll() is None and not all(f"{name}: step 1," in log.read_text() for name in ("decoder", "tts")):
        time.sleep(0.05)
    process.send_signal(signal.SIGUSR1)
    error = process.communicate(timeout=600)[1]
    assert process.returncode == 75 and "Traceback" not in error
    stopped_at = step(folder / "run/tokenizer/decoder")

    budgets = ["--set=tts_training.steps=1", f"--set=tokenizer_training.steps={stopped_at + 1}"]
    assert cli("resume", folder / "run", *budgets)[0] == 0
    assert (step(folder / "run/tokenizer"), step(folder / "run/tokenizer/decoder")) == (2, stopped_at + 1)
    own, handed_on = (Tokenizer.load(folder / "run" / name) for name in ("tokenizer/model", "model"))
    tokens = own.encode(torch.randn(6400), 24_000)
    torch.testing.assert_close(handed_on.decode(tokens), own.decode(tokens), atol=1e-3, rtol=0)


def test_a_resumed_decoder_does_not_warm_its_discriminators_up_again(folder, cli):
    command = ["train", "tokenizer", *arguments(folder), "--part=decoder"]
    assert cli(*command)[0] == 0
    settings = part_settings(load_recipe(str(folder / "tiny.yaml")).tokenizer_training)["decoder"]
    module = DecoderTraining(load_codec(folder / "run/tokenizer/model"), [], [], settings)
    restore_checkpoint(folder / "run/tokenizer/decoder/last.ckpt", module)
    with module.running(torch.device("cpu"), torch.float32):
        assert module.adversarial_steps == 2
