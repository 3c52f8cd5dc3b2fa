"""How a failed request is answered: JSON under /api, and a page elsewhere."""

import html
import sqlite3
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse
from starlette.exceptions import HTTPException

from vedette.alarms.lifecycle import NoSuchAlarm, Refused
from vedette.errors import InputError
from vedette.review.dependencies import StoreUnavailable

_STATUS: dict[type[Exception], int] = {
    InputError: 422,
    NoSuchAlarm: 404,
    Refused: 409,
    StoreUnavailable: 503,
    OSError: 503,
}

# Whole in itself: it is also sent to clients that may not fetch the style sheet.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>{title} · Vedette</title>
<main style="font: 1rem/1.5 system-ui, sans-serif; max-width: 40rem; margin: 4rem auto;
             padding: 0 1rem; overflow-wrap: anywhere">
<h1>{title}</h1>
<p>{detail}</p>
<p><a href="/">Overview</a> · <a href="/alarms">Alarms</a></p>
</main>
</html>
"""


def problem(
    path: str, status: int, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    detail = detail.encode(errors="backslashreplace").decode()  # it may quote a lone surrogate
    if path.startswith("/api/"):
        return JSONResponse({"detail": detail}, status, headers)
    page = _PAGE.format(title=HTTPStatus(status).phrase, detail=html.escape(detail))
    return HTMLResponse(page, status, headers)


def explain_failures(app: FastAPI) -> None:
    others = (HTTPException, RequestValidationError, OverflowError, sqlite3.OperationalError)
    for kind in (*_STATUS, *others):
        app.add_exception_handler(kind, _answer)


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
    status = next(_STATUS[kind] for kind in type(error).__mro__ if kind in _STATUS)
    return problem(path, status, str(error))


def _explain(error: Mapping[str, Any]) -> str:
    if error["type"] == "json_invalid":
        return f"the body is not JSON ({error['ctx']['error']}); send an object such as {{}}"
    source, *keys = error["loc"]
    return f"{'.'.join(map(str, keys)) or source}: {error['msg'].removeprefix('Value error, ')}"
