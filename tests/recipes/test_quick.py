import json
import shutil

import pytest
import tiny
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from varstok import Tokenizer
from varstok.audio.reading import read_audio
from varstok.cli import main
from varstok.model_folder import build_codec
from varstok_recipes.recipe import load_recipe
from varstok_recipes.training.token_rate import RateLimits
from varstok_tts import Synthesizer

pytestmark = pytest.mark.filterwarnings("ignore:the model lost its place")

TINY = [
    f"--set=tokenizer={{network: {tiny.NETWORK}, quantizer: {{codebook_size: 64}}}}",
    "--set=tokenizer_training={steps: 60, batch_size: 4, chunk_seconds: 0.64, workers: 0, log_every: 10}",
    "--set=tokenizer_training={learning_rate: 0.004, warmup_steps: 2, precision: 32-true}",
    "--set=tokenizer_training.discriminator_warmup_steps=2",
    "--set=tokenizer_training.discriminators={periods: [2], period_widths: [4], fft_sizes: [256], resolution_width: 4}",
    "--set=tts.transformer={layers: 2, heads: 2, width: 32, inner_width: 32}",
    "--set=tts.aids={guided_layers: [1], phoneme_loss_layers: [0, 1], attempts: 1}",
    "--set=tts_training={steps: 2, whisper: null, augmented_copies: 2, batch_tokens: 640, workers: 0}",
]


@pytest.fixture(scope="module")
def run(clips, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    with pytest.raises(SystemExit, match="0"):
        main(["recipe", "quick", "--corpus", str(clips[0].parent), "--out", str(folder), *TINY])
    return folder


def logged(run, name):
    return {each.step: each.value for each in EventAccumulator(str(run / "tokenizer/logs")).Reload().Scalars(name)}


def test_the_losses_fall_and_the_discriminators_join_late(run):
    spectral, phones = logged(run, "train/spectral"), logged(run, "train/phones")
    assert spectral[60] < 0.7 * spectral[1] and phones[60] < 0.8 * phones[1]
    assert list(logged(run, "train/discriminator")) == [50, 60]


def test_the_rate_holds_and_the_threshold_that_holds_it_is_saved(run, clips):
    assert [rate for step, rate in logged(run, "train/token_rate").items() if step > 30] == pytest.approx(
        [36.5] * 3, rel=0.1
    )
    tokenizer = Tokenizer.load(run / "model")
    tokens = [tokenizer.encode(*read_audio(clip)) for clip in clips]
    assert tokenizer.threshold != 0.85
    assert sum(map(len, tokens)) / sum(each.seconds for each in tokens) == pytest.approx(36.5, rel=0.1)


def test_the_result_speaks(run):
    speech = Synthesizer.load(run / "model").stream("He was.", seed=0)
    samples = sum(map(len, speech))
    assert 0 < 320 * speech.token_count <= samples


@pytest.mark.parametrize("name", ["quick", "quick-cpu"])
def test_a_run_resumes_before_and_after_the_discriminators_join(name, cli, clips, tmp_path):
    command = ["train", "tokenizer", name, "--corpus", clips[0].parent, "--out", tmp_path, "--part=tokens", *TINY]
    joined = []
    for steps in (2, 8, 12):
        changes = f"--set=tokenizer_training={{steps: {steps}, reconstruction_share: 0.75}}"
        status, printed, _ = cli(*command, changes, "--set=tokenizer_training.losses.phone_weight=0")
        assert status == 0 and ("resuming" in printed) == (steps > 2) and "goes on with" not in printed
        joined.append(int(torch.load(tmp_path / "tokenizer/last.ckpt")["weights"]["adversarial_steps"]))
    assert joined == [0, 2, 6]


def test_the_fixed_arm_has_even_tokens_from_the_same_recipe(run, cli, clips, tmp_path):
    shutil.copytree(run / "data", tmp_path / "data")
    arm = ["--set=tokenizer.clustering={variant: fixed, max_span: 2}", "--set=tokenizer_training.steps=2"]
    assert cli("recipe", "quick", "--corpus", clips[0].parent, "--out", tmp_path, *TINY, *arm)[0] == 0
    tokens = Tokenizer.load(tmp_path / "model").encode(torch.randn(320 * 7), 24_000)
    assert tokens.durations.tolist() == [2, 2, 2, 1]


def test_a_large_corpus_has_its_rows_built_by_workers(run, cli, clips, tmp_path, monkeypatch):
    shutil.copytree(run / "data", tmp_path / "data")
    monkeypatch.setattr("varstok_recipes.tts.guided.MOST_CLIPS_ALONE", 0)
    monkeypatch.setattr("varstok_recipes.tts.guided.usable_cores", lambda: 2)
    arguments = ["--corpus", clips[0].parent, "--out", tmp_path, "--tokenizer", run / "tokenizer/model"]
    status, printed, _ = cli("train", "tts", "quick", *arguments, *TINY[5:])
    assert status == 0 and str(tmp_path / "model") in printed


def test_what_quick_adds_is_off_in_paper():
    training = load_recipe("paper").tokenizer_training
    assert not (training.token_rate or training.reconstruction_share or training.gain_decibels)
    assert not (training.losses.spectral_weight or training.losses.phone_weight) and training.optimizer == "adam"
    assert not (training.losses.pitch_weight or training.losses.magnitude_weight)
    assert load_recipe("quick").tokenizer.network == load_recipe("paper").tokenizer.network


@pytest.mark.parametrize(("rate", "warning"), [(24.3, "floor of 23"), (73, "ceiling of 75")])
def test_a_rate_that_stays_near_a_limit_is_warned_of_once(rate, warning):
    limits = RateLimits(build_codec(load_recipe("paper-reduced").tokenizer), None)
    with pytest.warns(UserWarning, match=warning) as warned:
        for step in range(0, 1000, 20):
            limits.watch(rate if step < 80 or step > 500 else 26.3, step)
            assert len(warned) == (step >= 600)


def test_clustering_settings_apply_to_a_tokenizer_that_is_kept(cli, clips, tmp_path):
    (tmp_path / "baseline.yaml").write_text("base: valle\ntokenizer: {clustering: {max_span: 1}}\n")
    for name, *changes in [("valle", "--set=tokenizer.clustering.max_span=1"), (tmp_path / "baseline.yaml",)]:
        out = tmp_path / str(len(changes))
        assert cli("recipe", name, "--corpus", clips[0].parent, "--out", out, *TINY[5:], *changes)[0] == 0
        assert json.loads((out / "model/tokenizer/config.json").read_text())["clustering"]["max_span"] == 1
        speech = Synthesizer.load(out / "model").stream("He was.", seed=0)
        assert sum(map(len, speech)) == 320 * speech.token_count


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("valle", ["--set=tokenizer.quantizer.codebook_size=64"], "codebook_size cannot apply"),
        ("valle", ["--set=tokenizer_training.steps=5"], "trains no tokenizer"),
        ("paper", ["--tokenizer=shipped", "--set=tokenizer.network.decoder_layers=2"], "keeps its tokenizer"),
        ("quick", ["--set=tokenizer.clustering={variant: fixed, threshold: 0.5}"], "have a fixed rate"),
        ("quick", ["--set=tokenizer.clustering.max_span=1", "--set=tokenizer_training.token_rate=30"], "fixed rate"),
        ("quick", ["--set=tokenizer_training.token_rate=20", TINY[0]], "choose from 23 to 75"),
        ("paper", ["--set=tts_training.augmented_copies=3"], "needs no alignment"),
        ("small", ["--init=shipped", "--set=tts.transformer.layers=6"], "in which it is 4"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(name, arguments, message, cli, clips, tmp_path):
    status, _, error = cli("recipe", name, "--corpus", clips[0].parent, "--out", tmp_path, *arguments)
    assert status == 1 and message in error
