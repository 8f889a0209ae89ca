"""A setting that does as it is told is not refused."""

import shutil
from pathlib import Path

import pytest

from varstok.errors import VarstokError
from varstok.model_folder import build_codec, read_config
from varstok_recipes.recipe import BUILT_IN, load_recipe
from varstok_recipes.record import Command
from varstok_recipes.source_filter.autoencoder import FeatureTraining
from varstok_recipes.starting_point import Models, describe
from varstok_tts.models.folder import find_tts


def check(folder, name, *changes, init=None, tokenizer=None):
    return describe(load_recipe(name, changes), Command(corpora=()), Models(init, tokenizer), ["tts"], folder / "own")


def test_one_copy_is_no_augmentation(tmp_path):
    check(tmp_path, "paper", "tts_training.augmented_copies=1", tokenizer="shipped")
    with pytest.raises(VarstokError, match="needs no alignment"):
        check(tmp_path, "paper", "tts_training.augmented_copies=2", tokenizer="shipped")


def test_a_value_for_both_stages_applies_to_the_one_that_trains(tmp_path):
    check(tmp_path, "valle", "tokenizer_training.seed=3", "tts_training.seed=3")
    with pytest.raises(VarstokError, match="trains no tokenizer"):
        check(tmp_path, "valle", "tokenizer_training.seed=3", "tts_training.seed=4")


def test_fine_tuning_can_teach_a_model_punctuation(tmp_path):
    model = shutil.copytree(find_tts(None), tmp_path / "model")
    config = model / "config.json"
    config.write_text(config.read_text().replace('"expressive": true', '"expressive": false'))
    assert not read_config(model)[1]["model"]["duration_predictor"]["expressive"]
    assert check(
        tmp_path, "small", "tts.duration_predictor.expressive=true", init=str(model)
    ).recipe.tts.reads_punctuation


def test_a_language_is_new_only_if_espeak_spells_it_otherwise(tmp_path):
    starts = [check(tmp_path, "small", f"tts.language={code}", init="shipped").command.starts for code in ("en", "nl")]
    assert [each["tts"].new_language for each in starts] == [False, True]


def test_a_whole_recipe_in_one_file_asks_nothing_of_its_fixed_tokenizer(tmp_path):
    path = Path(shutil.copy(BUILT_IN / "paper.yaml", tmp_path / "mine.yaml"))
    path.write_text(path.read_text() + "fixed_tokenizer: shipped\n")
    assert load_recipe(str(path)).asked == {}
    check(tmp_path, str(path))


def test_the_source_filter_tokenizer_trains_at_a_span_that_cannot_reach_its_default_rate():
    recipe = load_recipe("small", ["tokenizer.clustering.max_span=2"])
    module = FeatureTraining(build_codec(recipe.tokenizer), None, None, [], recipe.tokenizer_training)
    with pytest.warns(UserWarning, match="near its floor of 4"):
        for module.step in (0, 100):
            module.review({"token_rate": 43})
