"""Which web pages may call the server."""

from collections.abc import Awaitable, Callable, Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.requests import Request

from varstok.errors import VarstokError
from varstok_demo.server.errors import ApiError

ANY = "*"
DEFAULT_PORTS = {"http": 80, "https": 443}


def parse_origin(written: str) -> str:
    """An origin as a browser sends it: in lower case and ASCII, with no default port and no slash at the end."""
    if written == ANY:
        return written
    try:
        url = urlsplit(written.strip())
        host, port = (url.hostname or "").encode("idna").decode(), url.port
        if not (url.scheme and host) or ANY in host or url.path.strip("/") or url.query or url.fragment or url.username:
            raise ValueError("not a bare origin")
    except ValueError as error:
        raise VarstokError(f"{written!r} is not an origin; give one like https://example.org:8443, or *") from error
    host = f"[{host}]" if ":" in host else host
    return f"{url.scheme}://{host}" + ("" if port in (None, DEFAULT_PORTS.get(url.scheme)) else f":{port}")


def form_check(origins: Collection[str]) -> Callable[[Request], Awaitable[None]]:
    """A browser asks before it sends JSON to another origin, but lets any page post a form or plain text."""

    async def check(request: Request) -> None:
        headers = request.headers
        unasked = request.method == "POST" and not headers.get("content-type", "").startswith("application/json")
        if unasked and _is_from_another_origin(headers) and ANY not in origins and headers.get("origin") not in origins:
            raise ApiError(403, "another site's page may not post here; start the server with --allow-origin")

    return check


def _is_from_another_origin(headers: Headers) -> bool:
    """Browsers send Sec-Fetch-Site only to HTTPS and loopback addresses, and so not to a server on a home network."""
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] in ("cross-site", "same-site")
    scheme, _, host = headers.get("origin", "").partition("://")
    return scheme in (*DEFAULT_PORTS, "null") and host != headers.get("host")
