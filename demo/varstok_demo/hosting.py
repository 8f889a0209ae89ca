"""What the three web apps share: a socket, a server that checks the name it is called by, and bounds on bodies."""

import asyncio
import re
import signal
import socket
import time
from collections.abc import Collection
from contextlib import suppress
from ipaddress import ip_address

import uvicorn
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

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


def is_on_loopback(listener: socket.socket) -> bool:
    return _is_loopback(listener.getsockname()[0])


def web_server(app: ASGIApp, listener: socket.socket, hosts: Collection[str] = ()) -> uvicorn.Server:
    """On loopback, or with any `hosts`, it answers only to those and to loopback's names."""
    if hosts or is_on_loopback(listener):
        app = _answering_to(hosts, app)
    return uvicorn.Server(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=3))


def run(app: ASGIApp, listener: socket.socket, hosts: Collection[str]) -> None:
    """Serve until Ctrl-C or SIGTERM, then return, so that the caller removes its scratch files."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        web_server(app, listener, hosts).run([listener])


def _answering_to(hosts: Collection[str], app: ASGIApp) -> ASGIApp:
    """Any site can point its own name at this machine, and a browser then lets that site's pages read our answers."""

    async def checked(scope: Scope, receive: Receive, send: Send) -> None:
        # A request with no Host is not a browser's.
        host = "localhost" if scope["type"] == "lifespan" else Headers(scope=scope).get("host", "localhost")
        name = re.sub(r":\d*$", "", host).strip("[]").removesuffix(".").lower()
        refusal = "This server does not answer to that name. Use localhost, or start it with --allow-host NAME.\n"
        await (app if name in hosts or _is_loopback(name) else PlainTextResponse(refusal, 403))(scope, receive, send)

    return checked


def _is_loopback(name: str) -> bool:
    try:
        return ip_address(name).is_loopback
    except ValueError:
        return name.rpartition(".")[2] == "localhost"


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
