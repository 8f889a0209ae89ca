import csv
import json
import os
from importlib.metadata import PackageNotFoundError, distribution

import numpy as np
import pytest
import soundfile
import torch
from huggingface_hub import hf_hub_download

from varstok_eval.scorers.base import Clip


@pytest.fixture(scope="session")
def installed():
    def require(package):
        try:
            distribution(package)
        except PackageNotFoundError:
            stop = pytest.fail if os.environ.get("CI") else pytest.skip
            stop(f"{package} is absent; run pip install --no-deps -r evaluation/scorers.txt")

    return require


@pytest.fixture(scope="session")
def whisper_base():
    """A hub id, which has been downloaded."""
    try:
        for file in ("config.json", "model.safetensors"):
            hf_hub_download("openai/whisper-base", file)
    except OSError as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"cannot download Whisper base: {error}")
    return "openai/whisper-base"


@pytest.fixture(scope="session")
def speech(clips):
    """Three seconds: "he was not an ill disposed young man"."""
    return Clip.read(clips[1])


@pytest.fixture(scope="session")
def noisy():
    def add_noise(clip, snr_db):
        noise = torch.randn(len(clip.waveform), generator=torch.Generator().manual_seed(0))
        return Clip(clip.waveform + noise * clip.waveform.std() * 10 ** (-snr_db / 20), clip.rate)

    return add_noise


@pytest.fixture
def write(tmp_path):
    """Write a clip or samples at 16 kHz under the test's folder."""

    def write_wave(name, audio):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        samples, rate = (audio.waveform, audio.rate) if isinstance(audio, Clip) else (audio, 16_000)
        soundfile.write(path, np.asarray(samples), rate, "FLOAT" if path.suffix == ".wav" else None)
        return path

    return write_wave


@pytest.fixture
def evaluate(cli, tmp_path):
    """Run `varstok evaluate` and return its report, with the CSV's rows and the Markdown added."""

    def run(*arguments, out="report.json"):
        path = tmp_path / out
        status, printed, errors = cli("evaluate", *arguments, "--out", path)
        assert status == 0, errors
        assert printed == path.with_suffix(".md").read_text()
        assert not path.with_suffix(".progress.jsonl").exists()
        written = [each for each in path.parent.glob(f"{path.stem}.*") if each.is_file()]
        assert not any(os.fsencode(tmp_path) in each.read_bytes() for each in written)
        with path.with_suffix(".csv").open(newline="") as table:
            return json.loads(path.read_text()) | {"csv": list(csv.DictReader(table)), "markdown": printed}

    return run


@pytest.fixture
def refused(cli, tmp_path):
    """Run `varstok evaluate`, expect one line of error and no report, and return the line."""

    def run(*arguments, out="refused.json"):
        status, _, errors = cli("evaluate", *arguments, "--out", tmp_path / out)
        assert status != 0
        assert errors.startswith("error: ") and errors.count("\n") == 1
        assert not list(tmp_path.glob("refused*"))
        return errors

    return run
