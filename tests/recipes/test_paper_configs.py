import re
from pathlib import Path

import pytest

from varstok_recipes.recipe import load_recipe


@pytest.mark.parametrize(
    ("name", "frame_rate", "threshold", "max_span", "codebook_size"),
    [
        ("paper", 75, 0.7, 4, 4096),
        ("paper-tau06", 75, 0.6, 4, 4096),
        ("paper-tau08", 75, 0.8, 4, 4096),
        ("paper-span2", 75, 0.7, 2, 4096),
        ("paper-span8", 75, 0.7, 8, 4096),
        ("paper-k2048", 75, 0.7, 4, 2048),
        ("paper-k8192", 75, 0.7, 4, 8192),
        ("paper-k16384", 75, 0.7, 4, 16_384),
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
