"""How a failed request is answered: JSON under /api, and a page elsewhere."""

import sqlite3
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from starlette.exceptions import HTTPException

from vedette.alarms.lifecycle import NoSuchAlarm, Refused
from vedette.errors import InputError
from vedette.review.dependencies import StoreUnavailable
from vedette.review.pages.render import error_page

_STATUS: dict[type[Exception], int] = {
    InputError: 422,
    NoSuchAlarm: 404,
    Refused: 409,
    StoreUnavailable: 503,
    OSError: 503,
}

_TITLES = {
    401: "Please sign in",
    404: "Not found",
    422: "That cannot be shown",
    500: "Something went wrong",
    503: "The store cannot be read",
}


def problem(
    path: str, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    detail = detail.encode(errors="backslashreplace").decode()  # it may quote a lone surrogate
    if path.startswith("/api/"):
        return JSONResponse({"detail": detail}, status, headers)
    page = error_page(status, _TITLES.get(status, HTTPStatus(status).phrase), detail)
    return HTMLResponse(page, status, headers)


def explain_failures(app: FastAPI) -> None:
    others = (HTTPException, RequestValidationError, OverflowError, sqlite3.OperationalError)
    for kind in (*_STATUS, *others):
        app.add_exception_handler(kind, _answer)
    app.add_exception_handler(Exception, _answer_unforeseen)


async def _answer_unforeseen(request: Request, _error: Exception) -> Response:
    """Starlette raises the error again after this, so the server logs it."""
    if (path := request.scope["path"]).startswith("/api/"):
        return PlainTextResponse(HTTPStatus(500).phrase, 500)
    return problem(path, 500, "Vedette could not make this page. The server's log says why.")


async def _answer(request: Request, error: Exception) -> Response:
    path = request.scope["path"]
    if isinstance(error, HTTPException):
        detail = f"there is nothing at {path}" if error.detail == "Not Found" else error.detail
        return problem(path, error.status_code, detail, error.headers)
    if isinstance(error, RequestValidationError):
        return problem(path, 422, _explain(error.errors()[0]))
    if isinstance(error, OverflowError):
        return problem(path, 422, f"a time or number is too extreme ({error}); give a nearer one")
    if isinstance(error, sqlite3.OperationalError):
        return problem(path, 503, f"the alarm database failed ({error}); check its disk and retry")
    if isinstance(error, NoSuchAlarm) and not path.startswith("/api/"):
        # Its own advice is for the command line.
        return problem(path, 404, f"there is no alarm at {path}; look for it in the list")
    status = next(_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS)
    return problem(path, status, str(error))


def _explain(error: Mapping[str, Any]) -> str:
    if error["type"] == "json_invalid":
        return f"the body is not JSON ({error['ctx']['error']}); send an object such as {{}}"
    source, *keys = error["loc"]
    return f"{'.'.join(map(str, keys)) or source}: {error['msg'].removeprefix('Value error, ')}"
