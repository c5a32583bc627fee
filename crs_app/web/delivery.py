"""How answers travel: their headers, HEAD, and the one large script."""

import gzip
from collections.abc import Mapping
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import Request, Response
from fastapi.responses import FileResponse
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send


class Delivery:
    """Adds headers, and answers HEAD as GET; the server drops the body, and `state.head` lets a route spare the work.

    Starlette's `BaseHTTPMiddleware` would end a stream that fails as if it were whole.
    """

    def __init__(self, app: ASGIApp, headers: Mapping[str, str]) -> None:
        self._app, self._headers = app, headers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        if scope.get("method") == "HEAD":
            scope = {**scope, "method": "GET", "state": {**scope.get("state", {}), "head": True}}
        await self._app(scope, receive, with_headers)


def plotly_script(request: Request) -> Response:
    """Compressed once. A browser keeps it for a day, and then only asks whether it has changed."""
    path, tag = _plotly()
    headers = {"Cache-Control": "max-age=86400", "ETag": f"W/{tag}"}
    if tag in request.headers.get("if-none-match", ""):
        return Response(None, 304, headers | {"Vary": "Accept-Encoding"})
    if "gzip" not in request.headers.get("accept-encoding", ""):
        return FileResponse(path, headers=headers)
    headers |= {"Content-Encoding": "gzip", "Vary": "Accept-Encoding"}
    return Response(_compressed(path), headers=headers, media_type="text/javascript")


@cache
def _plotly() -> tuple[Path, str]:
    package = distribution("plotly")
    return Path(str(package.locate_file("plotly/package_data/plotly.min.js"))), f'"plotly-{package.version}"'


@cache
def _compressed(path: Path) -> bytes:
    return gzip.compress(path.read_bytes(), 6, mtime=0)
