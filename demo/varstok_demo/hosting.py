"""What the three web apps share: a socket, a server, and bounds on request bodies."""

import asyncio
import signal
import socket
import time
from contextlib import suppress

import uvicorn
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import ASGIApp, Message

from varstok.errors import VarstokError

BODY_STALL_SECONDS = 20
MIN_BODY_BYTES_PER_SECOND = 4096  # a poor mobile link is faster


def bind(host: str, port: int, option: str = "--port") -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise VarstokError(
            f"cannot listen on {host} port {port}: {error.strerror}; choose another {option} or --host"
        ) from error
    # Inherited by each connection. Without it a small chunk of audio waits 40 ms for an acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket, scheme: str = "http") -> str:
    host, port = listener.getsockname()[:2]
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def web_server(app: ASGIApp) -> uvicorn.Server:
    return uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3))


def run(app: ASGIApp, listener: socket.socket) -> None:
    """Serve until Ctrl-C or SIGTERM, then return, so that the caller removes its scratch files."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        web_server(app).run([listener])


def limit_body(request: Request, limit: int) -> Request:
    """The same request, with a body that raises a 413 past `limit` bytes, whether or not it declares its length.

    A body that stalls, or only trickles in, raises a 408.
    """
    too_large = HTTPException(413, f"the request is over the limit of {limit:,} bytes; send a smaller one")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    received, start = 0, time.monotonic()

    async def receive() -> Message:
        nonlocal received
        behind = time.monotonic() - start - received / MIN_BODY_BYTES_PER_SECOND
        try:
            async with asyncio.timeout(BODY_STALL_SECONDS - max(0, behind)):
                message = await request.receive()
        except TimeoutError:
            raise HTTPException(408, "the request came too slowly; send it again", {"Connection": "close"}) from None
        received += len(message.get("body", b""))
        if received > limit:
            raise too_large
        return message

    return Request(request.scope, receive)
