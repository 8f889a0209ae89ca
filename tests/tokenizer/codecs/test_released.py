import argparse
import collections
import dataclasses
import functools
import os
import pathlib
import runpy
import sys
import types

import huggingface_hub
import numpy as np
import pytest
import torch

from varstok import Tokenizer
from varstok.audio.reading import read_audio
from varstok.codecs.waveform.released import DISCRIMINATORS_FILE, import_released, released_name
from varstok.model_folder import read_tensors


def decibels(reference, output):
    return float(10 * (reference.square().sum() / (reference - output).square().sum()).log10())


@pytest.fixture(scope="module")
def stand_in(shared):
    """The reference script, made to draw each tensor once, as the three models share nearly all."""
    script = runpy.run_path(str(shared / "reference/synthetic_weights.py"))
    namespace, draw = script["checkpoint"].__globals__, script["_tensor"]
    cached = functools.cache(lambda name, shape: draw(name, list(shape)).astype(np.float32))
    namespace["_tensor"] = lambda name, shape: cached(name, tuple(shape))
    return script["checkpoint"]


@pytest.mark.parametrize("model", ["varstok-75hz", "wavtokenizer-75hz", "wavtokenizer-40hz"])
def test_stand_in_weights_give_the_authors_tokens_and_audio(model, stand_in, shared, tmp_path):
    torch.save(stand_in(model), tmp_path / "model.ckpt")
    tokenizer = Tokenizer(import_released(str(tmp_path / "model.ckpt"), model.split("-")[0]).codec)
    (tmp_path / "model.ckpt").unlink()
    expected = np.load(shared / f"reference/{model}.expected.npz")
    waveform, rate = read_audio(shared / "reference/input.wav")
    tokens = tokenizer.encode(waveform, rate)
    assert tokens.ids.tolist() == expected["ids"].ravel().tolist()
    assert decibels(torch.from_numpy(expected["audio"]).ravel()[: len(waveform)], tokenizer.decode(tokens)) > 60


@pytest.fixture(scope="module")
def tiny_weights(tiny_tokenizer):
    """The tiny codec in the authors' layout."""
    weights = {"multiperioddisc.discriminators.0.conv_post.bias": torch.zeros(1)}
    for ours, tensor in tiny_tokenizer.codec.state_dict().items():
        name = released_name(ours)
        if name.endswith(".conv.conv.weight"):
            weights |= {f"{name}_v": 2 * tensor, f"{name}_g": tensor.norm(dim=(1, 2), keepdim=True)}
        elif name.endswith((".scale.weight", ".shift.weight")):
            weights[name] = torch.stack([tensor, tensor + 1])
        else:
            weights[name] = tensor
    return weights


@pytest.fixture
def import_file(cli, tmp_path):
    def run(content, *options):
        torch.save(content, tmp_path / "model.ckpt")
        return cli("import-checkpoint", tmp_path / "model.ckpt", "--out", tmp_path / "out", "--kind", *options)

    return run


def test_a_lightning_file_with_foreign_objects_is_imported(tiny_weights, tiny_tokenizer, tmp_path):
    module = sys.modules["their_code"] = types.ModuleType("their_code")
    module.DataConfig = dataclasses.make_dataclass("DataConfig", ["batch"])
    module.DataConfig.__module__ = "their_code"
    module.AttributeDict = type("AttributeDict", (dict,), {"__module__": "their_code"})
    settings = module.AttributeDict(
        data=module.DataConfig(40),
        arguments=argparse.Namespace(folder=pathlib.Path("runs")),
        best=np.float64(4.1),
        history=np.arange(3),
        counts=collections.defaultdict(list, a=[1]),
        schedule=functools.partial(max, 1),
    )
    torch.save({"state_dict": tiny_weights, "hyper_parameters": settings}, tmp_path / "theirs.ckpt")
    del sys.modules["their_code"]
    codec = import_released(str(tmp_path / "theirs.ckpt"), "varstok").codec
    torch.testing.assert_close(codec.state_dict(), tiny_tokenizer.codec.state_dict())


def test_the_command_records_the_clustering(import_file, tiny_weights, tmp_path):
    assert import_file({"state_dict": tiny_weights}, "varstok", "--threshold", 0.8, "--max-span", 8)[0] == 0
    clustering = Tokenizer.load(tmp_path / "out").codec.config.clustering
    assert dict(clustering) == {"threshold": 0.8, "max_span": 8, "neighbors": 10, "penalty": 0.2, "variant": "released"}
    assert import_file(tiny_weights, "wavtokenizer")[0] == 0
    assert Tokenizer.load(tmp_path / "out").max_span == 1


def test_the_discriminators_are_kept_beside_the_model_once(import_file, tiny_weights, tmp_path):
    name, bias = "discriminators.0.conv_post.bias", torch.ones(1)
    twice = {f"dac.{name}": bias, f"dacdiscriminator.discriminator.{name}": bias}
    assert "with discriminators" in import_file(tiny_weights | twice, "wavtokenizer")[2]
    assert read_tensors(tmp_path / "out" / DISCRIMINATORS_FILE) == {f"dac.{name}": 1, f"multiperioddisc.{name}": 0}


@pytest.mark.parametrize("function", [os.mkdir, pathlib.Path.touch, exec])
def test_a_pickle_that_would_run_code_is_refused(function, import_file, tiny_weights, tmp_path):
    marker = tmp_path / "ran"
    argument = f"open({str(marker)!r}, 'w')" if function is exec else marker

    class Payload:
        def __reduce__(self):
            return function, (argument,)

    status, _, error = import_file({"state_dict": tiny_weights, "extra": Payload()}, "varstok")
    assert (status, error.count("\n")) == (1, 1)
    assert "nothing was run" in error
    assert not marker.exists()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        (lambda weights: [1, 2], ["varstok"], "no state_dict"),
        (lambda weights: {"state_dict": {"other.weight": torch.ones(1)}}, ["varstok"], "lacks"),
        (lambda weights: weights | {"head.out.bias": torch.ones(7)}, ["varstok"], "odd shapes"),
        (lambda weights: weights | {"head.out.bias": weights["head.out.bias"] / 0}, ["varstok"], "NaN"),
        (lambda weights: weights, ["wavtokenizer", "--max-span", 4], "fixed rate"),
        (lambda weights: weights, ["varstok", "--threshold", 7], "threshold"),
    ],
)
def test_unusable_checkpoints_are_refused(damage, options, message, import_file, tiny_weights):
    status, _, error = import_file(damage(tiny_weights), *options)
    assert status == 1
    assert message in error


def test_an_import_replaces_itself_but_no_other_model(import_file, tiny_weights):
    other = {name: 2 * weight for name, weight in tiny_weights.items()}
    assert import_file(tiny_weights, "varstok")[0] == import_file(tiny_weights, "varstok", "--max-span", 2)[0] == 0
    assert "another model" in import_file(other, "varstok")[2]
    assert import_file(other, "varstok", "--force")[0] == 0


def test_a_cut_off_file_is_refused(cli, tiny_weights, tmp_path):
    torch.save(tiny_weights, tmp_path / "model.ckpt")
    os.truncate(tmp_path / "model.ckpt", 100_000)
    assert "damaged" in cli("import-checkpoint", tmp_path / "model.ckpt", "--kind", "varstok", "--out", tmp_path)[2]


def test_hub_names_are_fetched_and_mistyped_paths_are_not(cli, tiny_weights, tmp_path, monkeypatch):
    torch.save(tiny_weights, tmp_path / "cached")
    listings = {"one/model": ["README.md", "a.ckpt"], "two/models": ["a.ckpt", "b.ckpt"]}
    fetched = []
    monkeypatch.setattr(huggingface_hub, "list_repo_files", listings.__getitem__)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda *name: fetched.append(name) or tmp_path / "cached")
    monkeypatch.chdir(tmp_path)

    def run(source):
        return cli("import-checkpoint", source, "--kind", "varstok", "--out", f"out/{len(fetched)}")

    assert run("one/model")[0] == run("two/models/b.ckpt")[0] == 0
    assert "['a.ckpt', 'b.ckpt']" in run("two/models")[2]
    assert "cannot fetch" in run("no/such")[2]
    assert "no file" in run("runs/model.ckpt")[2]
    assert "no file" in run("out/1/model.ckpt")[2]
    assert fetched == [("one/model", "a.ckpt"), ("two/models", "b.ckpt")]


@pytest.mark.parametrize(
    ("source", "options", "outcome"),
    [
        ("all/files", [], (0.7, 4)),
        ("all/files", ["--threshold", 0.8], (0.8, 4)),
        ("all/files", ["--max-span", 8], (0.7, 8)),
        ("all/files", ["--threshold", 0.5], "name one"),
        ("one/file", [], (0.8, 4)),
        ("one/file", ["--threshold", 0.7], "τ 0.8"),
        ("varstok_thres075_maxspan2.ckpt", [], (0.75, 2)),
        ("varstok_thres075_maxspan2.ckpt", ["--max-span", 4], "S_max 2"),
    ],
)
def test_a_files_name_says_how_it_clusters(source, options, outcome, cli, tiny_weights, tmp_path, monkeypatch):
    def fetch(_, name):
        torch.save(tiny_weights, tmp_path / name)
        return tmp_path / name

    names = [f"varstok_thres{tau}_maxspan{span}.ckpt" for tau, span in [("08", 4), ("07", 4), ("07", 8)]]
    monkeypatch.setattr(huggingface_hub, "list_repo_files", {"all/files": names, "one/file": names[:1]}.__getitem__)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", fetch)
    monkeypatch.chdir(tmp_path)
    fetch(None, "varstok_thres075_maxspan2.ckpt")
    status, _, error = cli("import-checkpoint", source, "--kind", "varstok", *options, "--out", "out")
    if isinstance(outcome, str):
        assert status == 1 and outcome in error
    else:
        tokenizer = Tokenizer.load("out")
        assert (tokenizer.threshold, tokenizer.max_span) == outcome
