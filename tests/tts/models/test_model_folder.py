import json
import shutil

import pytest

from varstok import VarstokError
from varstok.model_folder import SHIPPED_TOKENIZER, WEIGHTS, load_codec, save_codec, shipped_tokenizers
from varstok_tts import Synthesizer
from varstok_tts.models.folder import SHIPPED


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(SHIPPED_TOKENIZER, tmp_path / "moved é/tokenizer")
    return shutil.copytree(SHIPPED, tmp_path / "moved é", dirs_exist_ok=True)


def test_a_moved_folder_speaks_the_same(tts, folder):
    assert Synthesizer.load(folder).speak("Hello.", seed=0).equal(tts.speak("Hello.", seed=0))


@pytest.mark.parametrize(
    "name",
    [
        "config.json",
        "model.safetensors",
        "symbols.json",
        "voices.json",
        "tokenizer/config.json",
        "tokenizer/model.safetensors",
    ],
)
def test_a_cut_or_missing_file_is_refused(folder, name):
    path = folder / name
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(VarstokError, match=path.name):
        Synthesizer.load(folder)
    path.unlink()
    with pytest.raises(VarstokError, match=path.name):
        Synthesizer.load(folder)


def test_one_changed_bit_in_the_weights_is_refused(folder):
    weights = bytearray((folder / "model.safetensors").read_bytes())
    weights[len(weights) // 2] ^= 1
    (folder / "model.safetensors").write_bytes(weights)
    with pytest.raises(VarstokError, match="checksum"):
        Synthesizer.load(folder)


def test_another_tokenizer_is_refused(folder, paper_parts):
    save_codec(paper_parts.codec, folder / "tokenizer")
    with pytest.raises(VarstokError, match="was trained on tokenizer"):
        Synthesizer.load(folder)


@pytest.mark.parametrize(("change", "cause"), [({"version": 99}, "upgrade"), ({"colour": "red"}, "colour")])
def test_a_newer_or_foreign_config_is_refused(folder, change, cause):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(VarstokError, match=cause):
        Synthesizer.load(folder)


def test_a_tokenizer_alone_cannot_speak():
    with pytest.raises(VarstokError, match="cannot speak"):
        Synthesizer.load(SHIPPED_TOKENIZER)


def test_every_shipped_tokenizer_is_found_by_its_identity():
    folders = [folder for folder in WEIGHTS.iterdir() if folder.is_dir()]
    assert SHIPPED_TOKENIZER in folders and shipped_tokenizers() == {
        load_codec(each).identity: each for each in folders
    }


def test_all_that_ships_is_within_50_megabytes():
    files = [path for package in (WEIGHTS.parent, SHIPPED.parent.parent) for path in package.rglob("*")]
    assert 1e6 < sum(path.stat().st_size for path in files if path.is_file() and path.suffix != ".pyc") <= 50e6
