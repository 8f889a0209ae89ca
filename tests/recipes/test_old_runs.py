import pytest
import torch

from varstok import VarstokError
from varstok_recipes.recipe import load_recipe
from varstok_recipes.record import Command
from varstok_recipes.run_folder import RunFolder
from varstok_recipes.starting_point import Models, describe


def enter(folder, name, *changes, part=None):
    command = Command(corpora=(), stages=["tokenizer"], part=part)
    asked = describe(load_recipe(name, changes), command, Models(), command.stages, folder)
    with RunFolder(folder).entered(asked) as record:
        return record.recipe.tokenizer_training


def old_checkpoint(folder, *names):
    folder.mkdir(parents=True)
    torch.save({"version": 2, "weights": dict.fromkeys(names, torch.zeros(1))}, folder / "last.ckpt")


@pytest.mark.parametrize("family", ["dac", "periods"])
def test_a_run_that_began_without_the_third_family_goes_on_without_it(tmp_path, family):
    old_checkpoint(tmp_path / "tokenizer", f"discriminators.{family}.0.weight")
    for _ in range(2):
        assert enter(tmp_path, "paper-released").discriminators.dac == (family == "dac")
    with pytest.raises(VarstokError, match="batch_size was 128"):
        enter(tmp_path, "paper-released", "tokenizer_training.batch_size=2")


def test_each_old_part_gets_its_settings_from_the_first_command_that_trains_it(tmp_path):
    for part in ("restorer", "finisher"):
        old_checkpoint(tmp_path / "tokenizer" / part)
    enter(tmp_path, "small", "tokenizer_training.enhancer.clips=5", part="enhancer")
    training = enter(tmp_path, "small", "tokenizer_training.gan_postfilter.clips=7", part="gan_postfilter")
    assert (training.enhancer.clips, training.gan_postfilter.clips) == (5, 7)
    assert sorted(each.name for each in (tmp_path / "tokenizer").iterdir()) == ["enhancer", "gan_postfilter"]
    with pytest.raises(VarstokError, match=r"gan_postfilter\.clips was 7"):
        enter(tmp_path, "small", part="gan_postfilter")
