"""The endpoints of HAPI 3. As its specification asks, an error never repeats the user's text."""

import json
import re
from itertools import chain
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from crs_app.web.hapi_data import DataSet, data_sets
from crs_app.web.site import CurrentSite, Site
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import MS_PER_DAY, to_ms

router = APIRouter(prefix="/hapi")
VERSION = "3.1"
FORMATS = {"csv": "text/csv", "binary": "application/octet-stream"}
_MESSAGES = {
    1200: "OK",
    1201: "OK - no data for time range",
    1400: "Bad request - user input error",
    1401: "Bad request - unknown API parameter name",
    1402: "Bad request - error in start time",
    1403: "Bad request - error in stop time",
    1404: "Bad request - start time equal to or after stop time",
    1405: "Bad request - time outside valid range",
    1406: "Bad request - unknown dataset id",
    1407: "Bad request - unknown dataset parameter",
    1409: "Bad request - unsupported output format",
    1410: "Bad request - unsupported include value",
    1411: "Bad request - out of order or duplicate parameters",
    1500: "Internal server error",
}
_NAMES_OF_VERSION_2 = {"id": "dataset", "time.min": "start", "time.max": "stop"}
_TIME = re.compile(
    r"(?P<year>\d{4})(?:-(?P<day>\d{3}|\d\d-\d\d)(?:T(?P<clock>\d\d(?::\d\d){0,2}|\d\d:\d\d:\d\d\.\d{0,3})"
    r"(?P<finer>(?<=\.\d{3})\d{1,9})?)?|-(?P<month>\d\d))?Z?",
    re.ASCII,
)


class HapiError(UsageError):
    def __init__(self, code: int) -> None:
        super().__init__(_MESSAGES[code])
        self.code = code


def failure(error: Exception, status: int) -> Response:
    code = error.code if isinstance(error, HapiError) else 1500 if status >= 500 else 1400
    return JSONResponse(_with_status({}, code), 404 if code in (1406, 1407) else 500 if code == 1500 else 400)


@router.get("")
def landing(site: CurrentSite) -> Response:
    return site.page("hapi.html", sets=data_sets(site.store()), version=VERSION)


@router.api_route("/about", methods=["GET", "HEAD"])
def about(request: Request) -> Response:
    _arguments(request)
    return JSONResponse(_with_status({"id": "crs", "title": "crs encyclopedia", "contact": "this server's operator"}))


@router.api_route("/capabilities", methods=["GET", "HEAD"])
def capabilities(request: Request) -> Response:
    _arguments(request)
    return JSONResponse(_with_status({"outputFormats": list(FORMATS)}))


@router.api_route("/catalog", methods=["GET", "HEAD"])
def catalog(site: CurrentSite, request: Request) -> Response:
    _arguments(request)
    entries = [{"id": name, "title": each.title} for name, each in data_sets(site.store()).items()]
    return JSONResponse(_with_status({"catalog": entries}))


@router.api_route("/info", methods=["GET", "HEAD"])
def info(site: CurrentSite, request: Request) -> Response:
    data_set, names = _chosen(site, _arguments(request, "dataset", "parameters", "resolve_references"))
    return JSONResponse(_with_status(data_set.info(names)))


@router.api_route("/data", methods=["GET", "HEAD"])
def data(site: CurrentSite, request: Request) -> Response:
    given = _arguments(request, "dataset", "parameters", "start", "stop", "format", "include")
    data_set, names = _chosen(site, given)
    start, stop = _time(given.get("start", ""), 1402), _time(given.get("stop", ""), 1403)
    form, (first, last) = given.get("format", "csv"), data_set.span
    faults = {
        1404: start >= stop,
        1405: stop <= first or start >= last,
        1409: form not in FORMATS,
        1410: given.get("include", "header") != "header",
    }
    if code := next((code for code, found in faults.items() if found), None):
        raise HapiError(code)
    times, header = data_set.volume_starts(start, stop), []
    if "include" in given:
        described = _with_status(data_set.info(names) | {"format": form}, 1200 if len(times) else 1201)
        header = [f"#{json.dumps(described)}\n".encode()]
    return StreamingResponse(chain(header, data_set.stream(times, names, form == "binary")), media_type=FORMATS[form])


def _with_status(body: dict[str, Any], code: int = 1200) -> dict[str, Any]:
    return {"HAPI": VERSION, "status": {"code": code, "message": _MESSAGES[code]}} | body


def _arguments(request: Request, *allowed: str) -> dict[str, str]:
    pairs = [(_NAMES_OF_VERSION_2.get(name, name), value) for name, value in request.query_params.multi_items()]
    if any(name not in allowed for name, _ in pairs):
        raise HapiError(1401)
    if len(given := dict(pairs)) < len(pairs):
        raise HapiError(1400)
    return given


def _chosen(site: Site, given: dict[str, str]) -> tuple[DataSet, list[str]]:
    if "dataset" not in given:
        raise HapiError(1400)
    if (data_set := data_sets(site.store()).get(given["dataset"])) is None:
        raise HapiError(1406)
    known = ["Time", *data_set.units]
    # Some clients do not escape the plus in a name such as GA+GB.
    names = given["parameters"].replace(" ", "+").split(",") if given.get("parameters") else known
    if not set(names) <= set(known):
        raise HapiError(1407)
    if (places := [known.index(name) for name in names]) != sorted(set(places)):
        raise HapiError(1411)
    return data_set, [name for name in names if name != "Time"]


def _time(text: str, code: int) -> int:
    """HAPI's subset of ISO 8601, which may be cut short. Rounded up, so that a comparison with whole milliseconds is exact."""
    if not (match := _TIME.fullmatch(text)):
        raise HapiError(code)
    day, clock = match["day"] or f"{match['month'] or '01'}-01", (match["clock"] or "00").rstrip(".")
    midnight_after = re.fullmatch(r"24[0:.]*", clock) is not None
    try:
        time = to_ms(f"{match['year']}-{day}T{'00' if midnight_after else clock}")
    except UsageError:
        raise HapiError(code) from None
    return time + MS_PER_DAY * midnight_after + bool(int(match["finer"] or 0))
