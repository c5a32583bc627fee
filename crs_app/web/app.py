"""The web application: its routes, its files, and how errors become answers."""

import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from importlib.metadata import distribution
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

from crs_app import terminal
from crs_app.web import browse, hapi, monitoring, tapes, volume
from crs_app.web.guard import Guard
from crs_app.web.prefect_link import PrefectLink
from crs_app.web.site import Site
from crs_core.analysis.coverage import coverage
from crs_core.basics.errors import CrsError, PassingFault, StoreError, UsageError, explain
from crs_core.store.files import Files

_HEADERS = {
    # Plotly styles its plots inline, and saves a picture through a blob.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_STATUS_OF = {UsageError: 400, StoreError: 500, PassingFault: 503, CrsError: 404, Exception: 500}


def create_app(
    store: str, prefect_api: str, config: str | None = None, token: str | None = None, needs_prefect: bool = False
) -> FastAPI:
    files = Files(store)
    site = Site(files, config, PrefectLink(prefect_api, files.url), needs_prefect)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        threading.Thread(target=_read_ahead, args=(site,), daemon=True).start()
        with site.prefect.watching():
            yield

    app = FastAPI(lifespan=lifespan, openapi_url=None)
    app.state.site = site
    for module in (tapes, browse, volume, hapi, monitoring):
        app.include_router(module.router)
    plotly = str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js"))
    app.add_api_route("/static/plotly.min.js", lambda: FileResponse(plotly, headers={"Cache-Control": "max-age=86400"}))
    app.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for kind in (CrsError, PassingFault, HTTPException, RequestValidationError, Exception):
        app.add_exception_handler(kind, _explain)
    app.middleware("http")(_add_headers)
    app.add_middleware(Guard, token=token)
    return app


def _read_ahead(site: Site) -> None:
    """So that the first visitor does not wait for every tape's chapters. A fault will show on the page."""
    with suppress(CrsError, PassingFault):
        if store := site.store():
            for spacecraft in store.spacecraft():
                coverage(store, spacecraft)


async def _add_headers(request: Request, respond: Callable[[Request], Awaitable[Response]]) -> Response:
    response = await respond(request)
    response.headers.update(_HEADERS)
    return response


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        status, message = 400, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    elif isinstance(error, HTTPException):
        status, message = error.status_code, error.detail
    else:
        status, message = next(code for kind, code in _STATUS_OF.items() if isinstance(error, kind)), explain(error)
    if status == 500:
        terminal.error(f"{request.url.path}: {message}")
    if request.url.path.startswith("/hapi/"):
        return hapi.failure(error, status)
    if request.url.path.endswith(".json"):
        return JSONResponse({"error": message}, status)
    site: Site = request.app.state.site
    return site.page("error.html", status, code=status, message=message)
