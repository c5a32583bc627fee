"""What `crs serve` starts, and stops again."""

import os
import signal
import socket
import sys
import threading
import time
from contextlib import ExitStack, suppress
from datetime import UTC, datetime

from crs_app import terminal
from crs_app.arguments import Arguments, Setup
from crs_app.prefect import home, hosting
from crs_app.prefect.hosting import LOOPBACK
from crs_app.prefect.runner_process import WRONG_USAGE, runner
from crs_app.watching import watching
from crs_app.web.app import create_app, create_hapi_app
from crs_app.web.guard import is_loopback
from crs_app.web.server import listen, serving
from crs_core.basics import locations
from crs_core.basics.errors import CrsError, UsageError
from crs_core.upkeep import duties
from crs_core.upkeep.inbox import Inbox
from crs_core.upkeep.notices import check_addresses

DEFAULT_INBOX = "crs-inbox"
SHORTEST_TOKEN = 16
_RESTART_SECONDS = 3


def serve_until_stopped(arguments: Arguments) -> int:
    setup, host, token = Setup.of(arguments), arguments.host, os.environ.get("CRS_TOKEN", "").strip()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if arguments.hapi_only:
        return _publish_hapi(arguments, setup, bool(token))
    if (token or not is_loopback(host)) and len(token) < SHORTEST_TOKEN:
        raise UsageError(
            f"to listen on {host!r}, set CRS_TOKEN to a secret token of {SHORTEST_TOKEN} characters or more"
        )
    api = f"http://{LOOPBACK}:{arguments.prefect_port}/api"
    with suppress(KeyboardInterrupt), listen(host, arguments.port, "--port or --host") as listener, ExitStack() as held:
        if not arguments.dashboard_only:
            check_addresses(setup.settings.notices)
            listen(LOOPBACK, arguments.prefect_port, "--prefect-port").close()
            held.enter_context(home.home_for(setup.store))
            inbox = _ready_inbox(arguments.inbox or setup.settings.inbox.path or DEFAULT_INBOX, setup)
            duties.schedule(setup.files(), "sweep", arguments.cron or setup.settings.inbox.cron)
            duties.schedule(setup.files(), "verify", setup.settings.verify.cron)
            held.enter_context(watching(setup))
        with serving(create_app(setup.store, api, setup.config, token, not arguments.dashboard_only), listener):
            address = _address(arguments)
            terminal.say(f"Dashboard   {address}")
            terminal.say(f"HAPI        {address}/hapi")
            terminal.say(f"Store       {setup.store}")
            if arguments.dashboard_only:
                _report_ready()
                threading.Event().wait()
            while _serve_flows(arguments, setup, inbox) != WRONG_USAGE:
                terminal.error(f"Prefect stopped, and will start again; see {home.log_file()}")
                time.sleep(_RESTART_SECONDS)
            return WRONG_USAGE
    return 0


def _publish_hapi(arguments: Arguments, setup: Setup, has_token: bool) -> int:
    setup.files().require()
    with (
        suppress(KeyboardInterrupt),
        listen(arguments.host, arguments.port, "--port or --host") as listener,
        serving(create_hapi_app(setup.store, setup.config), listener),
    ):
        terminal.say(f"HAPI        {_address(arguments)}/hapi")
        terminal.say(f"Store       {setup.store}")
        terminal.note(
            "Anyone who reaches this address, and any web page that they open, can read the data."
            + " CRS_TOKEN is not asked for." * has_token
        )
        _report_ready()
        threading.Event().wait()
    return 0


def _address(arguments: Arguments) -> str:
    return f"http://{f'[{arguments.host}]' if ':' in arguments.host else arguments.host}:{arguments.port}"


def _serve_flows(arguments: Arguments, setup: Setup, inbox: str) -> int | None:
    """Blocks until Prefect's server or its runner ends. Returns the runner's exit status."""
    cron = arguments.cron or setup.settings.inbox.cron
    terminal.note("Starting Prefect ...")
    started, ready = datetime.now(UTC), False
    with (
        hosting.own_server(arguments.prefect_port, temporary=False) as server,
        home.announced(),
        runner(setup.store, inbox, cron, setup.config, arguments.jobs, setup.settings.verify.cron) as flows,
    ):
        terminal.say(f"Prefect UI  http://{LOOPBACK}:{arguments.prefect_port}")
        terminal.say(f"Inbox       {inbox}, swept on '{cron}' (UTC)")
        while server.poll() is None and flows.poll() is None:
            if not ready and (ready := hosting.is_polled(os.environ["PREFECT_API_URL"], started)):
                _report_ready()
            time.sleep(0.5)
        return flows.returncode


def _report_ready() -> None:
    """To the user, and to systemd if it started this process (see sd_notify(3))."""
    terminal.say("Ready. Press Ctrl-C to stop." if sys.stdout.isatty() else "Ready.")
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.sendto(b"READY=1", f"\0{address[1:]}" if address.startswith("@") else address)


def _ready_inbox(url: str, setup: Setup) -> str:
    """Find out now, not at the first sweep, if the inbox or the store cannot be used."""
    inbox = Inbox(url, setup.files().prepare(), setup.settings)
    if not locations.is_s3(inbox.url):
        with suppress(FileExistsError), locations.faults(inbox.url, CrsError):
            os.makedirs(inbox.url)
    inbox.look()
    return inbox.url
