"""Each page of the dashboard, over HTTP, on a store of 500 tapes."""

from collections.abc import Iterator
from functools import partial

import httpx

from benchmarks.measure import Figure, medians, seconds
from benchmarks.workbench import Workbench
from crs_app.prefect.hosting import LOOPBACK, free_port
from crs_app.web.app import create_app
from crs_app.web.server import listen, serving

_LIMIT = "limit", 0.5
_PAGES = {
    "overview": ["/"],
    "tape list": ["/tapes?page=5"],
    "a tape": ["/tapes/small-250.tap"],
    "a volume": ["/volume?time=1978-12-01"],
    **{
        f"{kind}, with a month's plot": [f"/browse/{kind}", f"/browse/{kind}.json"]
        for kind in ("rates", "housekeeping", "matrix")
    },
    "HAPI info": ["/hapi/info?dataset=isee3/rates"],
}


def dashboard(bench: Workbench) -> Iterator[Figure]:
    app, port = create_app(bench.many_tapes, f"http://{LOOPBACK}:{free_port()}/api"), free_port()
    client = httpx.Client(base_url=f"http://{LOOPBACK}:{port}", follow_redirects=True, trust_env=False, timeout=60)

    def fetch(paths: list[str]) -> None:
        for path in paths:
            client.get(path).raise_for_status()

    with listen(LOOPBACK, port, "the port") as listener, serving(app, listener):
        yield Figure("Dashboard: from its start to the first overview", seconds(partial(fetch, ["/"])), *_LIMIT, None)
        for name, paths in _PAGES.items():
            yield Figure(f"Dashboard: {name}", medians(partial(fetch, paths))[0], *_LIMIT, 1)
