"""Who may ask: only this machine or the token's holders, and never another site's page for a change."""

import base64
import ipaddress
import secrets
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

LONGEST_ADDRESS = 8192
_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"


class Guard:
    def __init__(
        self, app: ASGIApp, token: str | None = None, takes_bodies: bool = False, public: bool = False
    ) -> None:
        """A `public` application has nothing to keep from any reader, so it answers to any name."""
        self._app, self._token, self._takes_bodies, self._public = app, token, takes_bodies, public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] in ("http", "websocket") else None
        if refusal and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await (refusal or self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if self._token:
            if not secrets.compare_digest(_offered_token(headers), self._token.encode()):
                challenge = {"WWW-Authenticate": 'Basic realm="crs", charset="UTF-8"'}
                return PlainTextResponse("Give the token as the password, with any user name.", 401, challenge)
        # Another site could otherwise point a name of its own at 127.0.0.1, and read the pages.
        elif not self._public and not is_loopback(_host_name(headers.get("host", ""))):
            return PlainTextResponse("Without a token, this server answers only as localhost.", 400)
        if scope.get("method") not in _SAFE_METHODS and not _is_same_site(headers):
            return PlainTextResponse("A page of another site cannot change anything here.", 403)
        if len(scope["path"]) + len(scope["query_string"]) > LONGEST_ADDRESS:
            return PlainTextResponse(f"An address may have {LONGEST_ADDRESS:,} characters.", 414)
        if not self._takes_bodies and (headers.get("content-length", "0") != "0" or "transfer-encoding" in headers):
            return PlainTextResponse("No request here takes a body.", 413)
        return None


def _host_name(authority: str) -> str:
    with suppress(ValueError):
        return urlsplit(f"//{authority}").hostname or ""
    return ""


def _offered_token(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.encode("latin-1") if scheme.lower() == "bearer" else b""


def _is_same_site(headers: Headers) -> bool:
    """Browsers always say where a POST comes from. A request that does not is from a script of the user's."""
    if site := headers.get("sec-fetch-site"):
        return site in ("same-origin", "none")
    return "origin" not in headers or headers["origin"].partition("://")[2] == headers.get("host")
