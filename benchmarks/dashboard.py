"""Each page of the dashboard, over HTTP, on a store of 500 tapes."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

import httpx

from benchmarks.measure import Figure, medians, seconds
from benchmarks.workbench import Workbench, ingest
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
    yield from _first_overview(bench)
    app, port = create_app(bench.many_tapes, f"http://{LOOPBACK}:{free_port()}/api"), free_port()
    client = httpx.Client(base_url=f"http://{LOOPBACK}:{port}", follow_redirects=True, trust_env=False, timeout=60)

    def fetch(paths: list[str]) -> None:
        for path in paths:
            client.get(path).raise_for_status()

    with listen(LOOPBACK, port, "the port") as listener, serving(app, listener):
        for name, paths in _PAGES.items():
            yield Figure(f"Dashboard: {name}", medians(partial(fetch, paths))[0], *_LIMIT, 1)


def _first_overview(bench: Workbench) -> Iterator[Figure]:
    with TemporaryDirectory(dir=bench.folder) as small:
        ingest(bench.small(0), small)
        rounds = [(*_start(bench.many_tapes), _start(small)[0]) for _ in range(5)]
    start, first, later, small_start = map(statistics.median, zip(*rounds, strict=True))
    yield Figure("Dashboard: the first overview after a start", first, "later ones", later, 2)
    yield Figure("Dashboard: its start, until it answers", start, "on a store of one tape", small_start, 1.5)


def _start(store: str) -> tuple[float, float, float]:
    """Seconds until a new process answers, for its first overview, and for later ones."""
    port, began = free_port(), time.perf_counter()
    options = ["--dashboard-only", "--store", store, "--port", str(port), "--prefect-port", str(free_port())]
    with (
        subprocess.Popen([sys.executable, "-um", "crs_app", "serve", *options], stdout=subprocess.PIPE) as server,
        httpx.Client(base_url=f"http://{LOOPBACK}:{port}", trust_env=False, timeout=60) as client,
    ):
        try:
            next(line for line in server.stdout or () if line.startswith(b"Ready"))
            client.get("/health?live=1").raise_for_status()
            start = time.perf_counter() - began
            first, *later = (seconds(lambda: client.get("/").raise_for_status()) for _ in range(8))
        finally:
            server.terminate()
    return start, first, statistics.median(later)
