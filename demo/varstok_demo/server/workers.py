"""The queue that all protocols share, the threads that speak, and a response that is sent while they do."""

import asyncio
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send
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


class SpeechResponse(Response):
    """Streams `encode(speech)`, stops when the client hangs up, and calls `release` however it ends.

    With `whole`, nothing is sent until the length is known.
    """

    def __init__(
        self,
        speech: Speech,
        encode: Encoder,
        headers: dict[str, str],
        pool: Workers,
        release: Callable[[], None],
        whole: bool = False,
    ) -> None:
        self.status_code = 200
        self.background = None
        self.init_headers(headers)
        self._speech, self._encode, self._pool, self._release = speech, encode, pool, release
        self._whole = whole

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        job = Job(self._speech, self._encode_whole if self._whole else self._encode, self._pool.threads)
        tasks = [asyncio.create_task(self._send_audio(job, send)), asyncio.create_task(_hang_up(receive))]
        try:
            finished, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with suppress(TimeoutError):
                for task in finished:
                    task.result()
        finally:
            job.close()
            for task in tasks:
                task.cancel()
            self._release()

    def _encode_whole(self, chunks: Iterable[Tensor]) -> list[bytes]:
        pieces = list(self._encode(chunks))
        self.headers["Content-Length"] = str(sum(map(len, pieces)))
        return pieces

    async def _send_audio(self, job: Job, send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(STALL_SECONDS):
                await send(message)

        # The status waits for the first piece, so that a failure before it is an ordinary error.
        # A later failure cuts the connection, so that a client cannot take a part for the whole.
        piece = await job.next_piece()
        await send_in_time({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        while piece is not None:
            await send_in_time({"type": "http.response.body", "body": piece, "more_body": True})
            piece = await job.next_piece()
        await send_in_time({"type": "http.response.body"})


async def _hang_up(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
