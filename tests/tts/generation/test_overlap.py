import threading
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from itertools import islice

import pytest
import torch

from varstok.devices import one_thread
from varstok_tts.generation.rendering import made_ahead, on_one_core

TEXT = "The rain had stopped by morning, and she walked slowly down to the river. No. It was too cold to swim."


@pytest.fixture(autouse=True)
def two_free_cores():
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


def helpers():
    return [each for each in threading.enumerate() if each.name == "tokens"]


def test_a_stream_stops_its_helpers_when_closed(tts):
    speech = tts.stream(TEXT, seed=0)
    next(speech)
    assert torch.get_num_threads() == 2
    speech.close()
    assert not helpers()


def where_items_are_made():
    """True for an item that is made by the thread that asks for it."""
    caller = threading.current_thread()
    return made_ahead(iter(lambda: threading.current_thread() is caller, None))


def test_a_stream_that_is_left_keeps_neither_a_thread_nor_a_core_and_can_go_on(tts):
    left = tts.stream(TEXT, seed=0)
    first = next(left)
    for helper in helpers():
        helper.join(60)
    assert not helpers()
    assert [*islice(where_items_are_made(), 3)] == [True, False, False]
    assert torch.equal(torch.cat([first, *left]), tts.speak(TEXT, seed=0))


def test_a_stream_leaves_the_other_core_to_one_that_is_at_work():
    at_work, done = threading.Event(), threading.Event()

    def work():
        with on_one_core():
            at_work.set()
            done.wait(60)

    (other := threading.Thread(target=work)).start()
    at_work.wait(60)
    stream = where_items_are_made()
    assert [*islice(stream, 3)] == [True, True, True]
    done.set()
    other.join()
    assert [*islice(stream, 3)] == [True, False, False]
    stream.close()


def test_one_thread_is_for_its_caller_alone():
    with ThreadPoolExecutor(1) as during, ThreadPoolExecutor(1) as after:
        with one_thread():
            assert (torch.get_num_threads(), during.submit(torch.get_num_threads).result()) == (1, 2)
        assert [pool.submit(torch.get_num_threads).result() for pool in (during, after)] == [2, 2]
    assert torch.get_num_threads() == 2


def test_the_other_core_works_in_the_caller_s_context():
    request = ContextVar("request")
    request.set("mine")
    assert list(made_ahead(request.get("nobody's") for _ in range(4))) == ["mine"] * 4


def test_an_error_on_the_other_core_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(made_ahead(1 / number for number in (2, 1, 0)))
