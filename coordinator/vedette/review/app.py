"""Puts the review application together."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version

from fastapi import FastAPI

from vedette.review import api, metrics, pages, silences
from vedette.review.dependencies import Desk
from vedette.review.problems import explain_failures
from vedette.review.safety import Guard


def create_app(
    desk: Desk,
    listen_host: str = "127.0.0.1",
    hosts: Sequence[str] = (),
    users: Mapping[str, str] | None = None,
) -> FastAPI:
    """`users` maps tokens to names. With none, there is no login."""
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(title="Vedette", version=version("vedette"), docs_url=None, redoc_url=None)
    app.state.desk = desk
    app.add_middleware(Guard, listen_host=listen_host, hosts=hosts, users=users or {})
    explain_failures(app)
    app.include_router(api.router)
    app.include_router(silences.router)
    app.include_router(metrics.router)
    app.include_router(pages.router)
    return app
