"""The queue that all protocols share, and the threads that speak."""

import asyncio
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager

from torch import Tensor

from varstok_demo.server.errors import ApiError
from varstok_demo.server.speech import Speech

STALL_SECONDS = 60
MAX_UNSENT_BYTES = 32 * 2**20

Encoder = Callable[[Iterable[Tensor]], Iterable[bytes]]


class Workers:
    """Threads that serve requests in order of arrival, with a bound on how many requests are admitted."""

    def __init__(self, count: int, max_queue: int) -> None:
        self.capacity = count + max_queue
        self.admitted = 0
        self.threads = ThreadPoolExecutor(count, thread_name_prefix="speech")
        self.waiting_threads = ThreadPoolExecutor(self.capacity, thread_name_prefix="streamed-text")
        """For requests that wait for their text. They speak only while they have a `Turn`."""

    @contextmanager
    def place(self) -> Iterator[None]:
        """Hold a place for one request. Only the event loop calls this, so the count needs no lock."""
        if self.admitted >= self.capacity:
            message = f"the server is busy with {self.admitted} requests, its limit; try again shortly"
            raise ApiError(503, message, code="queue_full", headers={"Retry-After": "1"})
        self.admitted += 1
        try:
            yield
        finally:
            self.admitted -= 1


class Turn:
    """Lets another thread speak in a worker's stead, by keeping that worker idle meanwhile."""

    def __init__(self, workers: Workers) -> None:
        self._threads = workers.threads
        self._over = threading.Event()

    def take(self) -> None:
        """Wait behind the requests that came earlier."""
        begun = threading.Event()
        over = self._over = threading.Event()

        def stand_by() -> None:
            begun.set()
            over.wait()

        self._threads.submit(stand_by)
        begun.wait()

    def give_back(self) -> None:
        self._over.set()


class Job:
    """Runs `encode(speech)` on one of `threads`, and hands its pieces to the event loop, until it is closed.

    It runs up to `MAX_UNSENT_BYTES` ahead of the client, so a slow reader seldom holds a thread.
    """

    def __init__(self, speech: Speech | Generator[Tensor, None, None], encode: Encoder, threads: Executor) -> None:
        self._speech, self._encode = speech, encode
        self._unwanted = threading.Event()
        self._made = self._taken = 0
        self._pieces: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._loop = asyncio.get_running_loop()
        self._running = self._loop.run_in_executor(threads, self._generate)
        self._running.add_done_callback(lambda _: self._pieces.put_nowait(None))

    async def next_piece(self) -> bytes | None:
        """None at the end. A failure is raised after the pieces that came before it."""
        piece = await self._pieces.get()
        if piece is None:
            self._running.result()
        else:
            self._taken += len(piece)
        return piece

    def close(self) -> None:
        self._unwanted.set()
        self._running.cancel()

    def _generate(self) -> None:
        with closing(self._speech):
            for piece in self._encode(self._chunks_while_wanted()):
                if piece and not self._unwanted.is_set():
                    self._made += len(piece)
                    self._loop.call_soon_threadsafe(self._pieces.put_nowait, piece)

    def _chunks_while_wanted(self) -> Iterator[Tensor]:
        for chunk in self._speech:
            yield chunk
            while self._made - self._taken > MAX_UNSENT_BYTES and not self._unwanted.is_set():
                self._unwanted.wait(0.05)
            if self._unwanted.is_set():
                return
