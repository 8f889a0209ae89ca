"""A name for each request, which its response and the log of its failure both carry."""

import secrets

from starlette.types import ASGIApp, Message, Receive, Scope, Send

REQUEST_ID_HEADER = "x-request-id"


def with_request_ids(app: ASGIApp) -> ASGIApp:
    async def named(scope: Scope, receive: Receive, send: Send) -> None:
        name = f"req_{secrets.token_hex(16)}"

        async def send_named(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), (REQUEST_ID_HEADER.encode(), name.encode())]
            await send(message)

        try:
            await app(scope, receive, send_named)
        except Exception as error:
            error.add_note(f"{REQUEST_ID_HEADER}: {name}")
            raise

    return named
