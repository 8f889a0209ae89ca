"""Home Assistant's Wyoming protocol, with the voices, queue and limits of the HTTP routes."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Coroutine, Generator, Iterator
from concurrent.futures import Executor
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from importlib.metadata import version
from queue import SimpleQueue
from typing import Any, cast

from pydantic import BaseModel, Field
from torch import Tensor
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.error import Error
from wyoming.event import Event, Eventable, async_read_event, async_write_event
from wyoming.info import Attribution, Describe, Info, TtsProgram, TtsVoice
from wyoming.ping import Ping, Pong
from wyoming.tts import Synthesize, SynthesizeChunk, SynthesizeStart, SynthesizeStop, SynthesizeStopped

from varstok.audio.writing import encode_stream
from varstok.errors import VarstokError
from varstok_demo.server import workers
from varstok_demo.server.errors import ApiError, as_api_error
from varstok_demo.server.speech import MAX_INPUT_CHARACTERS, Speech, silence_or_refusal, start_speech
from varstok_demo.server.voices import BuiltInVoices
from varstok_demo.server.workers import Job, Turn, Workers
from varstok_tts import Synthesizer, Voice

MAX_EVENT_BYTES = 128 * 2**10
MAX_UNREAD_EVENTS = 16
MAX_TEXT_SECONDS = 600  # so that a trickle of text cannot keep a place in the queue for good
LINGER_SECONDS = 2
SAMPLE_BYTES = 2

_ATTRIBUTION = Attribution("VARSTok", "https://arxiv.org/abs/2509.04685")
_log = logging.getLogger(__name__)


class _Text(BaseModel):
    text: str = Field(max_length=MAX_INPUT_CHARACTERS)


class _VoiceName(BaseModel):
    name: str | None = Field(None, max_length=255)


class _Voiced(BaseModel):
    voice: _VoiceName | None = None


@asynccontextmanager
async def serve_wyoming(
    listener: socket.socket, tts: Synthesizer, voices: BuiltInVoices, pool: Workers
) -> AsyncIterator[None]:
    """Answer on `listener` during the block. It must run on the HTTP server's event loop, whose queue it shares."""
    connections: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connections.add(task := asyncio.create_task(_Connection(reader, writer, tts, voices, pool).run()))
        task.add_done_callback(connections.discard)

    server = await asyncio.start_server(accept, sock=listener, limit=MAX_EVENT_BYTES)
    try:
        yield
    finally:
        server.close()
        for task in connections:
            task.cancel()
        await asyncio.gather(*connections, return_exceptions=True)


class _BoundedReader:
    """The `wyoming` package reads as many bytes as an event's header announces."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader, self.readline = reader, reader.readline

    async def readexactly(self, count: int) -> bytes:
        if count > MAX_EVENT_BYTES:
            raise ApiError(413, f"the event is over the limit of {MAX_EVENT_BYTES:,} bytes; send a smaller one")
        return await self._reader.readexactly(count)


class _Connection:
    """One client, whose requests are answered in order.

    A client that has stopped sending may still be reading, so only a write that fails shows that it has hung up.
    """

    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        tts: Synthesizer,
        voices: BuiltInVoices,
        pool: Workers,
    ) -> None:
        self._reader, self._writer = reader, writer
        self._tts, self._voices, self._pool = tts, voices, pool
        self._events: asyncio.Queue[Event | None] = asyncio.Queue(MAX_UNREAD_EVENTS)

    async def run(self) -> None:
        try:
            await _until_one_ends(self._read_events(), self._answer_events())
        except OSError:
            pass  # the client has gone, or has stalled
        except Exception as error:
            with suppress(OSError):
                await self._refuse(error)
        finally:
            self._writer.transport.abort()

    async def _read_events(self) -> None:
        try:
            while event := await async_read_event(cast(asyncio.StreamReader, _BoundedReader(self._reader))):
                if not isinstance(event.data, dict):
                    break
                await self._events.put(event)
        except (AttributeError, KeyError, TypeError, RecursionError, asyncio.IncompleteReadError):
            pass  # JSON of another shape, or an event that was cut short
        if not self._reader.at_eof():
            raise ApiError(400, "that is not an event of the Wyoming protocol")
        while True:
            await self._events.put(None)  # for whoever asks next, until all has been answered

    async def _answer_events(self) -> None:
        """Events of other kinds are dropped, as the protocol asks."""
        while event := await self._next_event():
            if Synthesize.is_type(event.type):
                with self._pool.place():
                    text, voice = _Text.model_validate(event.data).text, await self._voice(event)
                    await self._send(await asyncio.to_thread(start_speech, self._tts, text, voice), self._pool.threads)
            elif SynthesizeStart.is_type(event.type):
                with self._pool.place():
                    await self._speak_streamed_text(await self._voice(event))
                await self._write(SynthesizeStopped())
            elif Describe.is_type(event.type):
                await self._write(_info(await asyncio.to_thread(self._voices.names), self._tts.language))
            elif Ping.is_type(event.type):
                await self._write(Pong(Ping.from_event(event).text))
        # What is still in the buffer would be lost when the transport is aborted.
        self._writer.close()
        async with asyncio.timeout(workers.STALL_SECONDS):
            await self._writer.wait_closed()

    async def _next_event(self) -> Event | None:
        """None once the client has shut its sending side."""
        async with asyncio.timeout(workers.STALL_SECONDS):
            return await self._events.get()

    async def _voice(self, event: Event) -> Voice:
        asked = _Voiced.model_validate(event.data).voice
        if asked and asked.name:
            return await asyncio.to_thread(self._voices.get, asked.name)
        return await asyncio.to_thread(self._tts.voice, None)

    async def _speak_streamed_text(self, voice: Voice) -> None:
        texts: SimpleQueue[str | Exception | None] = SimpleQueue()

        async def receive() -> None:
            await self._receive_text(texts)
            await asyncio.Future()  # until the speech has been sent

        try:
            speech = _speak_in_turns(self._tts, texts, voice, Turn(self._pool))
            await _until_one_ends(receive(), self._send(speech, self._pool.waiting_threads))
        finally:
            texts.put(ConnectionAbortedError())

    async def _receive_text(self, texts: SimpleQueue[str | Exception | None]) -> None:
        """Home Assistant repeats the whole text in a `synthesize` event, for servers that do not stream."""
        length = 0
        try:
            async with asyncio.timeout(MAX_TEXT_SECONDS):
                while (event := await self._next_event()) and not SynthesizeStop.is_type(event.type):
                    if SynthesizeChunk.is_type(event.type) or (Synthesize.is_type(event.type) and not length):
                        text = _Text.model_validate(event.data).text
                        if (length := length + len(text)) > MAX_INPUT_CHARACTERS:
                            raise ApiError(400, f"the text is over the limit of {MAX_INPUT_CHARACTERS:,} characters")
                        if text:
                            texts.put(text)
                    elif Ping.is_type(event.type):
                        await self._write(Pong(Ping.from_event(event).text))
        except TimeoutError:
            raise ApiError(408, "the rest of the text did not come in time", code="request_timeout") from None
        texts.put(None)

    async def _send(self, speech: Speech | Generator[Tensor, None, None], threads: Executor) -> None:
        rate = self._tts.sample_rate
        with closing(Job(speech, partial(encode_stream, rate=rate, format="pcm"), threads)) as job:
            piece = await job.next_piece()
            await self._write(AudioStart(rate, SAMPLE_BYTES, 1))
            while piece is not None:
                await self._write(AudioChunk(rate, SAMPLE_BYTES, 1, piece))
                piece = await job.next_piece()
        await self._write(AudioStop())

    async def _write(self, event: Eventable) -> None:
        async with asyncio.timeout(workers.STALL_SECONDS):
            await async_write_event(event.event(), self._writer)

    async def _refuse(self, cause: Exception) -> None:
        """The connection ends too, since a client that knows no `error` event would wait for audio for ever."""
        error = as_api_error(cause)
        if error.status_code == 500:
            _log.error("a Wyoming request failed", exc_info=cause)
        await self._write(Error(error.detail.encode(errors="replace").decode(), error.code))
        self._writer.write_eof()
        # Closing with bytes unread would reset the connection, and could lose the error.
        async with asyncio.timeout(LINGER_SECONDS):
            while await self._reader.read(MAX_EVENT_BYTES):
                pass


def _speak_in_turns(
    tts: Synthesizer, texts: SimpleQueue[str | Exception | None], voice: Voice, turn: Turn
) -> Generator[Tensor, None, None]:
    """While it waits for text, other requests have the worker."""

    def arriving() -> Iterator[str]:
        while True:
            if must_wait := texts.empty():
                turn.give_back()
            if isinstance(text := texts.get(), Exception):
                raise text
            if must_wait:
                turn.take()
            if text is None:
                return
            yield text

    turn.take()
    try:
        yield from tts.stream(arriving(), voice)
    except VarstokError as error:
        yield from silence_or_refusal(error, tts.sample_rate)
    finally:
        turn.give_back()


async def _until_one_ends(*coroutines: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        finished, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in finished:
            task.result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _info(names: list[str], language: str) -> Info:
    # With no region, Home Assistant offers a voice for every region of its language.
    language = language.partition("-")[0].replace("cmn", "zh")
    voices = [TtsVoice(name, _ATTRIBUTION, True, name, None, languages=[language]) for name in names]
    description = "VARSTok text-to-speech"
    program = TtsProgram(
        "varstok", _ATTRIBUTION, True, description, version("varstok"), voices, supports_synthesize_streaming=True
    )
    return Info(tts=[program])
