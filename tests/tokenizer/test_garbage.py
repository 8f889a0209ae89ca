import gc
import subprocess
import sys
import weakref
from importlib.util import find_spec

import pytest

from varstok.garbage import long_lived


class Cycle:
    def __init__(self):
        self.itself = self


def test_long_lived_objects_are_skipped_by_young_collections_but_never_leak():
    with long_lived():
        assert not gc.isenabled()
        cycle = weakref.ref(Cycle())
    gc.collect(1)
    assert gc.isenabled() and cycle()
    gc.collect()
    assert cycle() is None


def test_the_collector_is_left_as_the_calling_program_had_it():
    with pytest.raises(ImportError), long_lived():
        raise ImportError
    assert gc.isenabled()
    gc.disable()
    gc.freeze()
    try:
        with long_lived():
            pass
        assert not gc.isenabled() and gc.get_freeze_count()
    finally:
        gc.unfreeze()
        gc.enable()


def test_a_command_that_loaded_triton_ends_quietly():
    if not find_spec("triton"):
        pytest.skip("triton is not installed")
    program = "import triton.language; from varstok.cli import main; main()"
    ended = subprocess.run([sys.executable, "-c", program, "--version"], capture_output=True, text=True, check=True)
    assert ended.stderr == ""
