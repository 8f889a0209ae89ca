import re
from pathlib import Path

import pytest

from varstok import VarstokError
from varstok_recipes.recipe import load_recipe


@pytest.mark.parametrize(
    ("name", "frame_rate", "threshold", "max_span", "codebook_size"),
    [
        ("paper", 75, 0.7, 4, 4096),
        ("paper-wavtokenizer-75hz", 75, 0.7, 1, 4096),
        ("paper-wavtokenizer-40hz", 40, 0.7, 1, 4096),
        ("paper-released", 75, 0.7, 4, 4096),
        ("paper-as-written", 75, 0.7, 4, 4096),
        ("paper-reduced", 75, 0.7, 4, 256),
    ],
)
def test_each_of_the_papers_settings_has_a_recipe(name, frame_rate, threshold, max_span, codebook_size):
    config = load_recipe(name).tokenizer
    assert 24_000 / config.network.hop == frame_rate
    assert (config.clustering.threshold, config.clustering.max_span) == (threshold, max_span)
    assert config.quantizer.codebook_size == codebook_size


@pytest.mark.parametrize(
    ("base", "change"),
    [
        ("paper-tau06", "clustering.threshold=0.6"),
        ("paper-tau08", "clustering.threshold=0.8"),
        ("paper-span2", "clustering.max_span=2"),
        ("paper-k2048", "quantizer.codebook_size=2048"),
        ("paper-k16384", "quantizer.codebook_size=16384"),
    ],
)
def test_a_file_of_version_1_may_build_on_a_recipe_that_is_gone(tmp_path, base, change):
    (path := tmp_path / "mine.yaml").write_text(f"base: {base}\ntokenizer: {{clustering: {{neighbors: 3}}}}")
    expected = load_recipe("paper", [f"tokenizer.{change}", "tokenizer.clustering.neighbors=3"])
    assert dict(load_recipe(str(path))) == dict(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("version: 2\nbase: paper-span2", "no recipe paper-span2"),
        ("version: '2'\nbase: small\ntts_training: {voice_copies: 2}", "voice_copies"),
        ("base: small\ntts_training: {takes: 2}", "takes"),
        ("version: 3\nbase: small", "upgrade"),
    ],
)
def test_former_names_hold_only_where_they_stood_in_a_file_of_version_1(tmp_path, text, cause):
    (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(VarstokError, match=cause):
        load_recipe(str(tmp_path / "mine.yaml"))


def test_the_default_schedule_is_that_of_appendix_c():
    training = load_recipe("paper").tokenizer_training
    assert (training.batch_size, training.chunk_seconds, training.epochs) == (128, 3, 60)
    assert (training.optimizer, training.gradient_clip, training.schedule) == ("adam", 1, "two_stage")
    assert [training.learning_rate * share for share in (1, training.second_stage_share)] == pytest.approx([1e-4, 2e-5])


def test_the_manual_trains_the_tables_tokenizers_as_the_authors_config_does():
    manual = (Path(__file__).parents[2] / "docs/reproducing.md").read_text(encoding="utf-8")
    (name,) = re.findall(r"(?m)^varstok train tokenizer (\S+)", manual)
    recipe = load_recipe(name, re.findall(r"--set (tokenizer\.[\w.]+=[\d.]+)", manual))
    training, clustering = recipe.tokenizer_training, recipe.tokenizer.clustering
    assert (clustering.variant, clustering.neighbors, clustering.threshold) == ("released", 10, 0.8)
    assert (training.optimizer, training.learning_rate, training.schedule) == ("adamw", 1e-4, "cosine")
    assert training.cosine_steps == 1_000_000 and "testsetB_utt2prompt" in manual
