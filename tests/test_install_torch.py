"""`scripts/install_torch.py` with a real pip, on indexes of tiny wheels that are only called torch."""

import os
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SCRIPT = ROOT / "scripts" / "install_torch.py"


def index_of(folder, *versions):
    (folder / "torch").mkdir(parents=True)
    for version in versions:
        with zipfile.ZipFile(folder / "torch" / f"torch-{version}-py3-none-any.whl", "w") as wheel:
            info = f"torch-{version}.dist-info"
            wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: torch\nVersion: {version}\n")
            wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
            wheel.writestr(f"{info}/RECORD", "")
    links = [f'<a href="{wheel.name}">{wheel.name}</a>' for wheel in (folder / "torch").iterdir()]
    (folder / "torch" / "index.html").write_text(f"<!doctype html>{''.join(links)}")
    return folder.as_uri()


@pytest.fixture
def script():
    return runpy.run_path(str(SCRIPT))["main"].__globals__


@pytest.mark.parametrize(
    ("driver", "usual", "special", "installed", "said"),
    [
        (None, ["1.0"], ["1.0+cpu"], "1.0+cpu", "the CPU build of torch is installed"),
        (None, ["1.0", "1.0+cpu"], [], "1.0+cpu", "the CPU build of torch is installed"),
        (None, ["1.0"], [], "1.0", "The CPU build cannot be had"),
        (550, ["1.0"], ["1.0+cpu"], "1.0", "needs driver 580"),
    ],
)
def test_the_build_suits_the_machine(script, tmp_path, monkeypatch, capfd, driver, usual, special, installed, said):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    for name in [name for name in os.environ if name.startswith("PIP_")]:
        monkeypatch.delenv(name)
    settings = {"CONFIG_FILE": os.devnull, "PYTHON": tmp_path / "venv", "DISABLE_PIP_VERSION_CHECK": 1}
    for name, value in (settings | {"INDEX_URL": index_of(tmp_path / "usual", *usual)}).items():
        monkeypatch.setenv(f"PIP_{name}", str(value))
    monkeypatch.setattr("platform.system", lambda: "Linux")
    monkeypatch.setitem(script, "nvidia_driver", lambda: driver)
    assert script["main"]("1.0", index_of(tmp_path / "special", *special)) == 0
    assert {each.name for each in (tmp_path / "venv").rglob("*.dist-info")} == {f"torch-{installed}.dist-info"}
    progress, messages = capfd.readouterr()
    assert f"Successfully installed torch-{installed}" in progress and said in messages
    assert "ERROR" not in messages or "cannot be had" in messages


@pytest.mark.parametrize(("machine", "macos", "said"), [("x86_64", "15.1", "Intel"), ("arm64", "13.6", "macOS 14")])
def test_a_mac_that_cannot_install_is_told_why(script, monkeypatch, capsys, machine, macos, said):
    monkeypatch.setattr("platform.system", lambda: "Darwin")
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setattr("platform.mac_ver", lambda: (macos,))
    monkeypatch.setitem(script, "pip_install", lambda *_: pytest.fail("pip was run"))
    assert script["main"]("1.0", "") == 1 and said in capsys.readouterr().err
    assert script["unsupported"]("Darwin", "arm64", "14.0") is None


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for nvidia-smi is a shell script")
@pytest.mark.parametrize(
    ("program", "driver"),
    [(None, None), ("echo 580.65.06; echo 580.65.06", 580), ("echo No devices were found; exit 6", None)],
)
def test_a_card_is_found_by_nvidia_smi(script, tmp_path, monkeypatch, program, driver):
    if program:
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\n{program}\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert script["nvidia_driver"]() == driver


@pytest.mark.skipif(not shutil.which("make"), reason="there is no make")
def test_make_speak_chooses_torch_first_and_silences_no_install(tmp_path):
    (tmp_path / "pyproject.toml").touch()
    command = ["make", "--dry-run", "--file", ROOT / "Makefile", "speak", "TORCH="]
    steps = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout.splitlines()
    torch, project = (step for step in steps if "install" in step)
    assert "scripts/install_torch.py" in torch and project.endswith("pip install -e .")
