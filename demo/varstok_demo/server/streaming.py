"""Runs generation on a few threads and streams it to clients."""

import asyncio
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress

from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send
from torch import Tensor

from varstok_demo.server.errors import ApiError
from varstok_tts.generation.stream import SpeechStream

STALL_SECONDS = 60
MAX_UNSENT_BYTES = 32 * 2**20


class Workers:
    """Threads that serve requests in order of arrival, with a bound on how many requests are admitted."""

    def __init__(self, count: int, max_queue: int) -> None:
        self.threads = ThreadPoolExecutor(count, thread_name_prefix="speech")
        self.capacity = count + max_queue
        self.admitted = 0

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


class SpeechResponse(Response):
    """Streams `encode(speech)`, stops when the client hangs up, and calls `release` however it ends.

    The worker runs up to `MAX_UNSENT_BYTES` ahead of the client, so a slow reader seldom holds a thread.
    With `whole`, nothing is sent until the length is known.
    """

    def __init__(
        self,
        speech: SpeechStream,
        encode: Callable[[Iterable[Tensor]], Iterable[bytes]],
        headers: dict[str, str],
        workers: Workers,
        release: Callable[[], None],
        whole: bool = False,
    ) -> None:
        self.status_code = 200
        self.background = None
        self.init_headers(headers)
        self._speech, self._encode, self._workers, self._release = speech, encode, workers, release
        self._whole = whole
        self._unwanted = threading.Event()
        self._made = self._sent = 0
        self._pieces: asyncio.Queue[bytes | None] = asyncio.Queue()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop = asyncio.get_running_loop()
        job = loop.run_in_executor(self._workers.threads, self._generate, loop)
        job.add_done_callback(lambda _: self._pieces.put_nowait(None))
        tasks = [loop.create_task(self._send_audio(job, send)), loop.create_task(_hang_up(receive))]
        try:
            finished, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with suppress(TimeoutError):
                for task in finished:
                    task.result()
        finally:
            self._unwanted.set()
            for pending in (job, *tasks):
                pending.cancel()
            self._release()

    def _generate(self, loop: asyncio.AbstractEventLoop) -> None:
        with closing(self._speech):
            pieces = self._encode(self._chunks_while_wanted())
            if self._whole:
                pieces = list(pieces)
                self.headers["Content-Length"] = str(sum(map(len, pieces)))
            for piece in pieces:
                if piece and not self._unwanted.is_set():
                    self._made += len(piece)
                    loop.call_soon_threadsafe(self._pieces.put_nowait, piece)

    def _chunks_while_wanted(self) -> Iterator[Tensor]:
        for chunk in self._speech:
            yield chunk
            while self._made - self._sent > MAX_UNSENT_BYTES and not self._unwanted.is_set():
                self._unwanted.wait(0.05)
            if self._unwanted.is_set():
                return

    async def _send_audio(self, job: asyncio.Future[None], send: Send) -> None:
        async def send_in_time(message: Message) -> None:
            async with asyncio.timeout(STALL_SECONDS):
                await send(message)

        # The status waits for the first piece, so that a failure before it is an ordinary error.
        # A later failure cuts the connection, so that a client cannot take a part for the whole.
        piece = await self._next_piece(job)
        await send_in_time({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        while piece is not None:
            await send_in_time({"type": "http.response.body", "body": piece, "more_body": True})
            self._sent += len(piece)
            piece = await self._next_piece(job)
        await send_in_time({"type": "http.response.body"})

    async def _next_piece(self, job: asyncio.Future[None]) -> bytes | None:
        piece = await self._pieces.get()
        if piece is None:
            job.result()
        return piece


async def _hang_up(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass
