"""An HTTP response that is sent while it is being spoken."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress

from starlette.responses import Response
from starlette.types import Message, Receive, Scope, Send
from torch import Tensor

from varstok_demo.server import workers
from varstok_demo.server.speech import Speech
from varstok_demo.server.workers import Encoder, Job, Workers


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
            async with asyncio.timeout(workers.STALL_SECONDS):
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
