"""Every failure as OpenAI's error object, and the id by which the log knows its request."""

import secrets

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse
from pydantic import ValidationError
from python_multipart.exceptions import FormParserError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from varstok.errors import VarstokError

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


class ApiError(HTTPException):
    def __init__(
        self,
        status: int,
        message: str,
        param: str | None = None,
        code: str | None = None,
        headers: dict[str, str] | None = None,
    ) -> None:
        super().__init__(status, message, headers)
        self.param = param
        self.code = code


def answer_errors_like_openai(app: FastAPI) -> None:
    for kind in (HTTPException, ValidationError, VarstokError, ClientDisconnect, FormParserError, Exception):
        app.add_exception_handler(kind, _error_response)


async def _error_response(_: Request, cause: Exception) -> JSONResponse:
    error = as_api_error(cause)
    kind = "server_error" if error.status_code >= 500 else "invalid_request_error"
    message = error.detail.encode(errors="replace").decode()
    body = {"message": message, "type": kind, "param": error.param, "code": error.code}
    return JSONResponse({"error": body}, error.status_code, error.headers)


def as_api_error(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case HTTPException():
            return ApiError(error.status_code, error.detail, headers=dict(error.headers or {}))
        case ValidationError():
            first = error.errors()[0]
            param = str(first["loc"][0]) if first["loc"] else None
            return ApiError(400, f"{param or 'the body'}: {first['msg']}", param)
        case VarstokError() | ClientDisconnect() | FormParserError():  # an older Starlette lets the last one through
            return ApiError(400, str(error))
    return ApiError(500, "the server failed; its log has the cause")
