"""What a new user waits for: the install, and the first small tape."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import Figure, medians, seconds
from benchmarks.workbench import Workbench, crs

_run = partial(subprocess.run, check=True, capture_output=True)


def installing(bench: Workbench) -> Iterator[Figure]:
    """The last commit, once each way. Neither installer has a cache."""
    with_uv, with_pip = (_demo(bench, choice) for choice in ("yes", "no"))
    yield Figure("`make demo` in a fresh clone", with_uv, "the same with pip alone", with_pip, 0.5)


def small_tape(bench: Workbench) -> Iterator[Figure]:
    """With no server running. The first run ever must also make Prefect's database."""
    with TemporaryDirectory(dir=bench.folder) as folder:
        numbers = count()

        def reduce(first: bool) -> None:
            number = next(numbers)
            environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
            environment["PREFECT_HOME"] = f"{folder}/home-{number if first else 'used'}"
            crs("run", bench.small(0), "--store", f"{folder}/store-{number}", env=environment, cwd=folder)

        importing = partial(_run, [sys.executable, "-c", "import prefect.server.api.server"])
        later, first, baseline = medians(partial(reduce, False), partial(reduce, True), importing, rounds=5)
    yield Figure("One small tape by `crs run`", later, "importing Prefect's server", baseline, 1.5)
    yield Figure("The first run ever", first, "the same", baseline, 2.5)


def _demo(bench: Workbench, use_uv: str) -> float:
    with TemporaryDirectory(dir=bench.folder) as folder:
        _run(["git", "clone", Path(__file__).parents[1], f"{folder}/crs"])
        environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
        environment |= {"PREFECT_HOME": f"{folder}/prefect", "XDG_CACHE_HOME": f"{folder}/cache"}
        command = ["make", "demo", f"USE_UV={use_uv}", f"PYTHON={Path(sys.executable).resolve()}"]
        return seconds(partial(_run, command, cwd=f"{folder}/crs", env=environment))
