"""Find a Prefect server, or start one. Nothing here imports Prefect, so the two can load side by side."""

import atexit
import hashlib
import json
import os
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from crs_app import terminal
from crs_core.basics.errors import CrsError
from tasks import PRIVACY

LOOPBACK = "127.0.0.1"
_START_LIMIT_SECONDS = 240
_SERVER_DEFAULTS = PRIVACY | {
    # One write for each event would keep SQLite locked, and every 503 makes the client sleep 2 s.
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": "500",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_API_BLOCKS_REGISTER_ON_START": "false",
}
# The command reports each tape in a line. Prefect's own logs, tracebacks included, go to its server.
_QUIET_CLIENT = {
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_COLORS": "false",
}
_DATABASE_SETTINGS = ("PREFECT_API_DATABASE_CONNECTION_URL", "PREFECT_SERVER_DATABASE_CONNECTION_URL")
_temporary_urls: list[str] = []


def prefect_home() -> Path:
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().absolute()


def address_file() -> Path:
    """Where a running `crs serve` leaves its Prefect API's address."""
    return prefect_home() / "crs-serve.url"


def log_file() -> Path:
    return prefect_home() / "crs-server.log"


@contextmanager
def home_for(store: str) -> Iterator[None]:
    """Hold a Prefect database for one `crs serve`. Deployments go by name, so a second store needs another."""
    home, own = prefect_home(), f"crs-store-{hashlib.sha256(os.fsencode(store)).hexdigest()[:12]}"
    with ExitStack() as held:

        def take(name: str) -> bool:
            try:
                home.mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(home / name, timeout=0))
            except Timeout:
                return False
            except OSError as error:
                raise CrsError(f"{home}: {error.strerror}; set PREFECT_HOME to a folder that you can write") from None
            return True

        if not take(f"{own}.lock"):
            raise CrsError(f"another `crs serve` is serving {store}; stop it, or add --dashboard-only")
        if not take("crs-serve.lock"):
            if shared := next(filter(os.environ.get, _DATABASE_SETTINGS), None):
                raise CrsError(f"another `crs serve` is using {home}; give this one its own PREFECT_HOME and {shared}")
            os.environ["PREFECT_HOME"] = str(home / own)
            terminal.note(f"Another `crs serve` is using {home}, so this one keeps its runs in {home / own}")
        yield


@contextmanager
def announced() -> Iterator[None]:
    """Let other crs commands find this process's server."""
    address_file().write_text(os.environ["PREFECT_API_URL"])
    try:
        yield
    finally:
        address_file().unlink(missing_ok=True)


def is_up(api_url: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError, ValueError), direct.open(f"{api_url}/health", timeout=3) as reply:
        return bool(reply.status == 200)
    return False


def is_polled(api_url: str, since: datetime) -> bool:
    """Whether a runner has asked for sweeps since then, which it does once all is deployed."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with (
        suppress(OSError, ValueError),
        direct.open(f"{api_url}/deployments/name/sweep-inbox/inbox", timeout=3) as reply,
    ):
        polled = json.load(reply).get("last_polled")
        return bool(polled) and datetime.fromisoformat(polled) >= since
    return False


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def point_client_at(api_url: str) -> None:
    """Must come before Prefect is imported."""
    os.environ["PREFECT_API_URL"] = api_url
    for name, value in _QUIET_CLIENT.items():
        os.environ.setdefault(name, value)


@contextmanager
def own_server(
    port: int, temporary: bool, meanwhile: Callable[[], object] = lambda: None
) -> Iterator[subprocess.Popen[bytes]]:
    """A server on loopback that ends with this process, even after kill -9."""
    os.environ["PREFECT_HOME"] = str(prefect_home())  # the same in any working folder
    origin = f"http://{LOOPBACK}:{port}"
    point_client_at(f"{origin}/api")
    environment = _SERVER_DEFAULTS | {"PREFECT_SERVER_CORS_ALLOWED_ORIGINS": origin} | dict(os.environ)
    environment |= {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING", "PREFECT_UI_API_URL": "/api"}
    command = [sys.executable, "-P", "-m", "crs_app.prefect.server_process", str(port), str(int(temporary))]
    try:
        prefect_home().mkdir(parents=True, exist_ok=True)
        log = log_file().open("ab")
    except OSError as error:
        raise CrsError(f"{log_file()}: {error.strerror}; set PREFECT_HOME to a folder that you can write") from None
    # Two servers must not migrate one database at once. The system frees this lock if its holder dies.
    with log, FileLock(prefect_home() / "crs-server.lock") as starting:
        server = subprocess.Popen(
            command, env=environment, start_new_session=True, stdin=subprocess.PIPE, stdout=log, stderr=log
        )
        try:
            meanwhile()
            _wait_until_up(server, f"{origin}/api")
            starting.release()
            yield server
        finally:
            _stop(server)


@contextmanager
def connect(meanwhile: Callable[[], object]) -> Iterator[bool]:
    """Use PREFECT_API_URL, or a running `crs serve`, or a temporary server. Yields whether it is the last."""
    served = address_file().read_text().strip() if address_file().is_file() else ""
    if api_url := os.environ.get("PREFECT_API_URL") or (served if served and is_up(served) else ""):
        point_client_at(api_url)
        yield False
        return
    try:
        point_client_at(_temporary_urls[0] if _temporary_urls else _start_temporary(meanwhile))
        yield True
    finally:
        os.environ.pop("PREFECT_API_URL", None)


def _start_temporary(meanwhile: Callable[[], object]) -> str:
    """It lasts as long as this process: Prefect sends its last events as Python exits, just before `atexit`."""
    terminal.note("Starting a temporary Prefect server (`crs serve` keeps one running) ...")
    running = ExitStack()
    running.enter_context(own_server(free_port(), temporary=True, meanwhile=meanwhile))
    atexit.register(running.close)
    _temporary_urls.append(os.environ["PREFECT_API_URL"])
    return _temporary_urls[0]


def _wait_until_up(server: subprocess.Popen[bytes], api_url: str) -> None:
    deadline = time.monotonic() + _START_LIMIT_SECONDS
    while not is_up(api_url):
        if server.poll() is not None or time.monotonic() > deadline:
            raise CrsError(f"the Prefect server did not start; see {log_file()}")
        time.sleep(0.1)


def _stop(server: subprocess.Popen[bytes]) -> None:
    try:
        server.communicate(timeout=20)  # closes its input, which is the sign to stop
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
