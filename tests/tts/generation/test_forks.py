import os

import pytest

SCRIPT = """
import faulthandler, gc, os, sys, threading
import torch
from varstok import VarstokError
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer
from varstok_tts.generation import engine_generator
from varstok_tts.generation.rendering import made_ahead

torch.set_num_threads(2)
small = Synthesizer.load()
engine_generator.LARGE_MODEL_PARAMETERS = 0  # so that the runtime has threads of its own, as at the paper's size
large = Synthesizer.load()
expected = small.speak("Good day.", "alto", seed=0)
large.speak("Good day.", "alto", seed=0)

# Another thread is in the middle of its work when the process forks.
locked, forked = threading.Event(), threading.Event()
def hold_the_voices():
    with small._prompts._lock:
        locked.set()
        forked.wait()
threading.Thread(target=hold_the_voices).start()
locked.wait()

stream = made_ahead(number == 0 or forked.wait() for number in range(3))
next(stream)

if child := os.fork():
    forked.set()
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

faulthandler.dump_traceback_later(120, exit=True)
assert track_pitch(small.speak("Good day.", "bass", seed=0))[1].sum() > 10
torch.testing.assert_close(small.speak("Good day.", "alto", seed=0), expected, atol=2e-3, rtol=0)
assert track_pitch(large.speak("Good day.", sys.argv[1], seed=0))[1].sum() > 10
try:
    next(stream)
    sys.exit("a stream from before the fork went on")
except VarstokError:
    pass
# It frees the models, and then ends as a child of multiprocessing does, without the native libraries' exit handlers.
del small, large
gc.collect()
os._exit(0)
"""

AFTER_ONLY_LOADING = """
import faulthandler, os, sys
import torch
from varstok.codecs.source_filter.signal.pitch import track_pitch
from varstok_tts import Synthesizer

torch.set_num_threads(2)
tts = Synthesizer.load()
torch.ones(1 << 20).sum()  # starts OpenMP's threads, whether or not loading did
if child := os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))

faulthandler.dump_traceback_later(60, exit=True)
assert track_pitch(tts.speak("Good day.", "bass", seed=0))[1].sum() > 10
os._exit(0)
"""

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows does not fork")


def test_a_child_speaks_with_a_model_that_its_parent_only_loaded(run_script):
    run_script("-c", AFTER_ONLY_LOADING)


def test_a_forked_child_speaks_and_can_free_its_models(run_script, clips):
    run_script("-c", SCRIPT, clips[1])
