"""Who may call the server, and who may change its voices."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.requests import Request

from varstok.errors import VarstokError
from varstok_demo.server.errors import ApiError

ANY = "*"
DEFAULT_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Access:
    api_key: str | None = None
    origins: Sequence[str] = ()
    """Of the web pages that may call."""
    is_local: bool = True
    """Whether only this machine can reach the server."""
    wyoming_voices: bool = False
    """Whether Wyoming, which has no key, offers the voices that `api_key` guards."""

    async def check_caller(self, request: Request) -> None:
        if self.api_key:
            scheme, _, given = request.headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not secrets.compare_digest(given.encode("latin-1"), self.api_key.encode()):
                message = "the API key is missing or wrong; send it as 'Authorization: Bearer KEY'"
                raise ApiError(401, message, code="invalid_api_key", headers={"WWW-Authenticate": "Bearer"})
        elif _is_foreign_form(request) and not {ANY, request.headers.get("origin")}.intersection(self.origins):
            raise ApiError(403, "another site's page may not post here; start the server with --allow-origin")

    async def check_change_of_voices(self, request: Request) -> None:
        # A proxy may give loopback's name as the Host, but it tells whom it forwards for.
        is_forwarded = "x-forwarded-for" in request.headers or "forwarded" in request.headers
        if not self.api_key and (is_forwarded or not self.is_local):
            message = "other machines can reach this server, so voices can be added or removed only with a key"
            raise ApiError(403, f"{message}; start it with --api-key", code="api_key_required")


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


def _is_foreign_form(request: Request) -> bool:
    """A browser asks before it sends JSON to another origin, but lets any page post a form or plain text."""
    headers = request.headers
    if request.method != "POST" or headers.get("content-type", "").startswith("application/json"):
        return False
    # Browsers send this only to HTTPS and loopback addresses, and so not to a server on a home network.
    if "sec-fetch-site" in headers:
        return headers["sec-fetch-site"] in ("cross-site", "same-site")
    scheme, _, host = headers.get("origin", "").partition("://")
    return scheme in (*DEFAULT_PORTS, "null") and host != headers.get("host")
