import json
import shutil
import zlib

import numpy as np
import pytest
import tiny
import torch

from varstok import Tokenizer
from varstok.codecs.waveform.released import DISCRIMINATORS_FILE
from varstok.config import TokenizerConfig
from varstok.model_folder import build_codec, write_tensors
from varstok_recipes.recipe import load_recipe
from varstok_recipes.waveform.discriminators import (
    DiscriminatorConfig,
    Discriminators,
    adversarial_loss,
    discriminator_loss,
    load_released,
    matching_loss,
)

RELEASED = load_recipe("paper-released").tokenizer_training
TINY = DiscriminatorConfig(
    periods=[3], period_widths=[4, 4], fft_sizes=[512], resolution_width=2, band_width=2, dac=True
)


def drawn(name, *shape):
    return torch.from_numpy(np.random.RandomState(zlib.crc32(name.encode())).standard_normal(shape)).float()


def waveforms():
    real = 0.1 * drawn("real", 2, 1200)
    return real, 0.5 * real + 0.02 * drawn("fake", 2, 1200) + 0.01


def authors_weights():
    """Stand-ins, under the authors' names and at their widths, for the four discriminators of period 3 and FFT 512."""
    period = [(32, 1, 5, 1), (128, 32, 5, 1), (512, 128, 5, 1), (1024, 512, 5, 1), (1024, 1024, 5, 1)]
    resolution = [(64, 1, 7, 5), *[(64, 64, 5, 3)] * 2, *[(64, 64, 3, 3)] * 2]
    band = [(32, 2, 3, 9), *[(32, 32, 3, 9)] * 3, (32, 32, 3, 3)]
    stacks = {"multiperioddisc.discriminators.1.convs.{}": period, "dac.discriminators.1.convs.{}.0": period}
    stacks |= {"multiresddisc.discriminators.2.convs.{}": resolution}
    stacks |= {f"dac.discriminators.7.band_convs.{number}.{{}}.0": band for number in range(5)}
    shapes = {name.format(layer): shape for name, stack in stacks.items() for layer, shape in enumerate(stack)} | {
        "multiperioddisc.discriminators.1.conv_post": (1, 1024, 3, 1),
        "dac.discriminators.1.conv_post": (1, 1024, 3, 1),
        "multiresddisc.discriminators.2.conv_post": (1, 64, 3, 3),
        "dac.discriminators.7.conv_post": (1, 32, 3, 3),
    }
    weights = {
        "multiperioddisc.discriminators.1.emb.weight": drawn("period", 4, 1024) / 30,
        "multiresddisc.discriminators.2.emb.weight": drawn("resolution", 4, 64) / 8,
    }
    for name, shape in shapes.items():
        weights[f"{name}.weight_v"] = drawn(f"{name}.v", *shape)
        weights[f"{name}.weight_g"] = 1.4 + drawn(f"{name}.g", shape[0], 1, 1, 1) / 10
        weights[f"{name}.bias"] = drawn(f"{name}.bias", shape[0]) / 50
    return weights


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imported")
    write_tensors(folder / DISCRIMINATORS_FILE, authors_weights())
    return folder


@torch.no_grad()
def test_the_released_recipe_gives_the_losses_that_the_authors_code_gave_on_these_weights(imported):
    discriminators = Discriminators(RELEASED.discriminators.replace(periods=[3], fft_sizes=[512]))
    assert load_released(discriminators, imported) == 4
    real, fake = map(discriminators, waveforms())
    config = RELEASED.losses
    losses = [adversarial_loss(fake, config), matching_loss(real, fake, config), discriminator_loss(real, fake, config)]
    assert list(map(float, losses)) == pytest.approx([25.99579, 21.71494, 45.85454], rel=1e-4)


def test_only_discriminators_of_the_authors_sizes_are_loaded(imported, tmp_path):
    discriminators = Discriminators(TINY.replace(resolution_width=64, fft_sizes=[256, 512]))
    before = {name: weight.clone() for name, weight in discriminators.state_dict().items()}
    assert load_released(discriminators, tmp_path) == 0
    assert load_released(discriminators, imported) == 1
    changed = {name for name, weight in discriminators.state_dict().items() if not torch.equal(weight, before[name])}
    assert changed == {name for name in before if name.startswith("resolutions.1.")}


def test_the_released_recipe_has_all_sixteen_with_the_batch_first():
    with torch.device("meta"):
        families = Discriminators(RELEASED.discriminators)(torch.zeros(7, 72_000))
    assert [list(map(len, family)) for family in families] == [[5] * 5, [6] * 3, [6] * 5 + [26] * 3]
    assert {each.shape[0] for family in families for layers in family for each in layers} == {7}


def test_silence_has_finite_gradients_in_bfloat16():
    fake, discriminators = torch.zeros(2, 1200, requires_grad=True), Discriminators(TINY)
    with torch.autocast("cpu", torch.bfloat16):
        of_real, of_fake = discriminators(waveforms()[0]), discriminators(fake)
        loss = adversarial_loss(of_fake, RELEASED.losses) + matching_loss(of_real, of_fake, RELEASED.losses)
    loss.backward()
    assert loss.dtype == torch.float32 and fake.grad.isfinite().all() and fake.grad.any()


def test_training_with_init_starts_from_the_imported_discriminators(imported, cli, clips, tmp_path):
    init = shutil.copytree(imported, tmp_path / "init")
    Tokenizer(build_codec(TokenizerConfig.parse(tiny.TOKENIZER))).save(init)
    discriminators = TINY.replace(band_width=32).model_dump(mode="json")
    training = {"steps": 1, "batch_size": 1, "chunk_seconds": 0.2, "workers": 0, "discriminators": discriminators}
    recipe = {"base": "paper-released", "tokenizer": tiny.TOKENIZER, "tokenizer_training": training}
    (tmp_path / "tiny.yaml").write_text(json.dumps(recipe))
    command = ["train", "tokenizer", tmp_path / "tiny.yaml", "--corpus", clips[0].parent, "--out", tmp_path / "run"]
    assert cli(*command, "--init", init)[0] == 0
    trained = torch.load(tmp_path / "run/tokenizer/last.ckpt")["weights"]
    started = authors_weights()["dac.discriminators.7.conv_post.weight_v"]
    moved = trained["discriminators.dac.bands.0.score.parametrizations.weight.original1"] - started
    assert 0 < moved.abs().max() < 1e-3
