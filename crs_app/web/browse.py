"""Plots of rates, housekeeping and matrices. A page holds the form, and its script fetches the numbers."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import msgspec
import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from crs_app.web.site import CurrentSite
from crs_app.web.views import INTERVALS, Kind, View, browsable
from crs_core.analysis.histogram import Matrix
from crs_core.analysis.results import Result, TimeHistory
from crs_core.basics.errors import UsageError
from crs_core.basics.user_times import iso

router = APIRouter()
MOST_PLOTTED, MOST_DOWNLOADED = 20_000, 400_000
_OFFERED = (*INTERVALS, "1month", "1year")
_MEDIA = {"csv": "text/csv", "cdf": "application/x-cdf"}


@router.get("/browse")
def browse(request: Request) -> Response:
    return RedirectResponse(f"/browse/rates?{request.url.query}".removesuffix("?"))


@router.get("/browse/{kind}.json")
def numbers(site: CurrentSite, request: Request, kind: Kind) -> Response:
    view = View.of(kind, site.store(), site.settings(), request.query_params)
    result = view.compute(MOST_PLOTTED)
    about = {"notes": result.notes, "origin": result.origin, "made": result.origin.summary(), "every": view.every}
    # msgspec writes NaN as null, which the plot shows as a gap.
    return Response(msgspec.json.encode(about | _plotted(result)), media_type="application/json")


@router.get("/browse/{kind}.{suffix}")
def download(site: CurrentSite, request: Request, kind: Kind, suffix: Literal["csv", "cdf"]) -> Response:
    view = View.of(kind, site.store(), site.settings(), request.query_params)
    result = view.compute(MOST_DOWNLOADED)
    name = f"{'simulated_' * result.origin.simulated}{view.spacecraft}_{kind}_{iso(view.start)[:10]}.{suffix}"
    with TemporaryDirectory(prefix="crs-") as folder:
        result.save(path := Path(folder) / name)
        data = path.read_bytes()
    return Response(data, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=_MEDIA[suffix])


@router.get("/browse/{kind}")
def page(site: CurrentSite, request: Request, kind: Kind) -> Response:
    store = site.store()
    if not (present := browsable(store)):
        return site.page("nothing.html", kind=kind)
    view = View.of(kind, store, site.settings(), request.query_params)
    shown = {"kind": kind, "view": view, "spacecraft": view.spacecraft, "present": present, "intervals": _OFFERED}
    try:
        view.check(MOST_PLOTTED)
    except UsageError as error:
        return site.page("browse.html", 400, problem=str(error), **shown)
    return site.page("browse.html", 200, problem="", **shown)


def _plotted(result: Result) -> dict[str, Any]:
    if isinstance(result, Matrix):
        result = result.coarsened(MOST_PLOTTED)
        return {
            "title": f"{result.title}: {result.counts.sum():,} events, compression {result.compression}",
            "axes": [each.name for each in result.axes],
            "compression": result.compression,
            "cells": result.cells.tolist(),
            "counts": result.counts.tolist(),
            "tracks": {name: points.round(2).tolist() for name, points in result.overlays.items()},
        }
    assert isinstance(result, TimeHistory)
    series = [
        {
            "name": each.name,
            "units": each.units,
            "value": each.value.tolist(),
            "error": each.has_error and each.error.tolist(),
            **{part: values.tolist() for part, (values, _) in each.qualifiers().items()},
            "exposure_units": each.exposure_units,
            "upper_limits": np.flatnonzero(each.is_upper_limit()).tolist(),
        }
        for each in result.series
    ]
    return {"edges": result.edges.tolist(), "series": series}
