import threading
from contextvars import ContextVar
from itertools import islice

import pytest
import torch

from varstok_tts.generation import overlap
from varstok_tts.generation.overlap import made_ahead, one_thread

TEXT = "The rain had stopped by morning, and she walked slowly down to the river. No. It was too cold to swim."


@pytest.fixture(autouse=True)
def two_free_cores(monkeypatch):
    monkeypatch.setattr(overlap, "_open_streams", set())
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_a_stream_is_the_same_on_one_core_or_beside_another(tts):
    free = tts.speak(TEXT, seed=0)
    with one_thread():
        torch.testing.assert_close(tts.speak(TEXT, seed=0), free, atol=2e-3, rtol=0)
    other = tts.stream(TEXT, seed=1)
    next(other)
    assert torch.equal(tts.speak(TEXT, seed=0), free)
    other.close()


def test_a_stream_stops_its_helper_when_closed(tts):
    before, speech = set(threading.enumerate()), tts.stream(TEXT, seed=0)
    next(speech)
    (helper,) = (each for each in set(threading.enumerate()) - before if each.name.startswith("tokens"))
    assert torch.get_num_threads() == 2
    speech.close()
    assert not helper.is_alive()


def test_a_stream_leaves_the_other_core_to_a_second_stream_while_that_lasts():
    caller = threading.current_thread()
    first, second = (made_ahead(iter(lambda: threading.current_thread() is caller, None)) for _ in range(2))
    assert [*islice(first, 3)] == [True, False, False]
    assert [*islice(second, 3)] == [True, True, True]
    first.close()
    assert [*islice(second, 3)] == [True, False, False]
    second.close()


def test_the_other_core_works_in_the_caller_s_context():
    request = ContextVar("request")
    request.set("mine")
    assert list(made_ahead(request.get("nobody's") for _ in range(4))) == ["mine"] * 4


def test_an_error_on_the_other_core_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(made_ahead(1 / number for number in (2, 1, 0)))
