import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("VARSTOK_SHARED") or ROOT.parent / "shared").absolute()


def skipped_tests(config):
    return config.pluginmanager.get_plugin("terminalreporter").stats.get("skipped", [])


def pytest_sessionfinish(session):
    if os.environ.get("VARSTOK_NO_SKIPS") and skipped_tests(session.config) and not session.exitstatus:
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    if skipped := skipped_tests(config):
        verdict = ", which fails this run" if os.environ.get("VARSTOK_NO_SKIPS") else ""
        terminalreporter.section(f"NOT TESTED: {len(skipped)} SKIPPED{verdict}", "!", red=True, bold=True)
        for report in skipped:
            terminalreporter.line(f"{report.nodeid}: {report.longrepr[2].removeprefix('Skipped: ')}")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and speech that is kept outside the repository."""
    if not SHARED.is_dir():
        pytest.skip(f"{SHARED} is absent; set VARSTOK_SHARED")
    return SHARED


@pytest.fixture(scope="session")
def clips():
    """Five LibriVox clips of one reader at 16 kHz, 3 to 7 s long, each with its text in a file beside it."""
    return sorted((ROOT / "tests/fixtures/librivox").glob("*.flac"))


@pytest.fixture(scope="session")
def tts():
    """The shipped model."""
    from varstok_tts import Synthesizer

    return Synthesizer.load()


@pytest.fixture
def cli(capsys):
    """Run the command line in this process and return its exit status, stdout and stderr."""
    from varstok.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def run_script():
    """Run a Python file in a process of its own, which can import the tests' helpers."""

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), *sys.path])}
        done = subprocess.run([sys.executable, *arguments], env=environment, timeout=600, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()

    return run
