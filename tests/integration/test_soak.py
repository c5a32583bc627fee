"""A hundred tapes through an inbox, while processes are killed, derived files are damaged and `gc` runs."""

import os
import random
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from crs_app.prefect.hosting import free_port
from crs_core.basics.errors import CrsError
from crs_core.basics.user_times import iso, to_ms
from tests.support.data import simulated
from tests.support.prefect_api import eventually
from tests.support.processes import running
from tests.support.stores import assert_same, clean_run, contents, save, states

pytestmark = pytest.mark.soak

TAPES, BATCH = 100, 10
CRS = [sys.executable, "-m", "crs_app"]
# By what stands in the command line. None is `crs serve` itself, with all that it started.
VICTIMS = ["server_process", "runner_process", "prefect.engine", "multiprocessing.spawn", None]
DERIVED = ["stages/*/*/*", "work/*/*/*", "work/*/manifest.json", "ency/*/*", "reports/*", "catalog/*", "snapshots/0*"]
PATIENCE_SECONDS = 600


def tape(number):
    """Each overlaps the next of its spacecraft by a few minutes."""
    start = iso(to_ms("1978-09-22") + number // 2 * 16 * 60_000)
    return save(
        f"tapes/t{number:03}.tap", simulated(start, "20min", number, spacecraft=("isee3", "voyager1")[number % 2])
    )


def done():
    with suppress(CrsError):
        return sum(state == "done" for state in states("crs-store").values())
    return 0


def kill(serve, wanted):
    """Whether it found any to kill."""
    family, hit = psutil.Process(serve.pid).children(recursive=True), False
    for process in family if wanted else [psutil.Process(serve.pid), *family]:
        with suppress(psutil.Error):
            if wanted is None or any(wanted in word for word in process.cmdline()):
                process.kill()
                hit = True
    return hit


def damage(chance):
    for pattern in chance.sample(DERIVED, 2):
        with suppress(FileNotFoundError, IndexError):
            path = chance.choice(sorted(Path("crs-store").glob(pattern)))
            if chance.random() < 0.5:
                path.unlink()
            else:
                os.truncate(path, path.stat().st_size // 2)


def crs(*arguments):
    return subprocess.run([*CRS, *arguments], capture_output=True, text=True, timeout=PATIENCE_SECONDS)


def test_the_inbox_ends_as_a_clean_run_with_no_command_but_repair():
    chance, tapes = random.Random(16), [tape(number) for number in range(TAPES)]
    expected = clean_run(tapes)
    save("crs.toml", b'[inbox]\ncron = "* * * * * */5"\nsettle_seconds = 0.5\n[retries]\nfirst_delay_seconds = 0.1\n')
    environment = os.environ | {"PREFECT_HOME": os.path.abspath("home")}
    del environment["PREFECT_API_URL"]
    chance.shuffle(tapes)
    victims = VICTIMS * (TAPES // BATCH // len(VICTIMS))
    chance.shuffle(victims)
    fed = starts = 0
    while fed < TAPES or done() < TAPES:
        starts += 1
        ports = "--port", free_port(), "--prefect-port", free_port()
        # As systemd would, this starts it again whenever it has died.
        with running(f"serve{starts}", *CRS, "serve", *ports, "--jobs", 2, env=environment) as serve:
            while fed < TAPES and serve.poll() is None:
                for each in tapes[fed : fed + BATCH]:
                    save(f"crs-inbox/{each.name}", each.read_bytes())
                fed, victim = fed + BATCH, victims.pop()
                eventually(lambda least=fed - BATCH + 2: done() >= least, PATIENCE_SECONDS)
                crs("gc", "--keep", "2", "--min-age", "0s")
                print(f"{fed} fed, {done()} done; {victim or 'serve'} killed: {kill(serve, victim)}")
                damage(chance)
                print(crs("repair").stdout)
                if victim is None:
                    serve.wait()
            if serve.poll() is None:
                eventually(lambda: done() == TAPES, PATIENCE_SECONDS)
    damage(chance)
    for command in ("repair", "verify"):
        result = crs(command)
        assert result.returncode == 0, result.stderr
    assert set(states("crs-store").values()) == {"done"}
    assert_same(contents("crs-store"), expected)
