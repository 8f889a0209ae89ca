import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

def test_needs_data(shared):
    assert shared.is_dir()

def test_other():
    pytest.skip("no reason")
"""


@pytest.mark.parametrize(("has_data", "status", "count"), [(False, 0, 2), (True, 1, 1)])
def test_skips_are_named_and_fail_a_run_that_allows_none(tmp_path, has_data, status, count):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_two.py").write_text(TESTS)
    settings = {"CI": "true", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "VARSTOK_NO_SKIPS": "1" * has_data}
    settings["VARSTOK_SHARED"] = str(tmp_path if has_data else tmp_path / "absent")
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, env=os.environ | settings, capture_output=True
    )
    assert done.returncode == status
    assert f"NOT TESTED: {count} SKIPPED".encode() in done.stdout
    assert (b"test_two.py::test_needs_data: " in done.stdout) != has_data
