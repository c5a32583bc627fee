"""What `crs serve` starts, and stops again."""

import importlib
import os
import signal
import socket
import threading
from contextlib import chdir, suppress
from tempfile import TemporaryDirectory

from crs_app import prefect_server, terminal
from crs_app.arguments import Arguments, Setup
from crs_app.prefect_server import LOOPBACK
from crs_core import locations
from crs_core.errors import CrsError
from crs_core.upkeep.inbox import Inbox

DEFAULT_INBOX = "crs-inbox"


def serve_until_stopped(arguments: Arguments) -> None:
    setup = Setup.of(arguments)
    inbox = _ready_inbox(arguments.inbox or setup.settings.inbox.path or DEFAULT_INBOX, setup)
    cron = arguments.cron or setup.settings.inbox.cron
    _require_free(LOOPBACK, arguments.prefect_port, "--prefect-port")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    terminal.note("Starting Prefect ...")

    def check_schedule() -> None:
        importlib.import_module("flows.deployments").schedule_of(cron)

    with (
        suppress(KeyboardInterrupt),
        prefect_server.own_server(arguments.prefect_port, False, check_schedule) as server,
    ):
        from flows.deployments import schedule_of, serve_deployments

        def stop_if_prefect_dies() -> None:
            if server.wait():
                os.kill(os.getpid(), signal.SIGTERM)

        threading.Thread(target=stop_if_prefect_dies, daemon=True).start()
        # Prefect puts the working folder first on a flow run's path, where a user's tasks.py would hide ours.
        with prefect_server.announced(), TemporaryDirectory(prefix="crs-") as empty, chdir(empty):
            terminal.say(f"Prefect UI  http://{LOOPBACK}:{arguments.prefect_port}")
            terminal.say(f"Inbox       {inbox}, swept on '{cron}' (UTC)")
            terminal.say(f"Store       {setup.store}")
            terminal.say("Press Ctrl-C to stop.")
            serve_deployments(setup.store, inbox, schedule_of(cron), setup.config, arguments.jobs)
        if server.poll():
            raise CrsError(f"the Prefect server stopped; see {prefect_server.log_file()}")


def _ready_inbox(url: str, setup: Setup) -> str:
    """Find out now, not at the first sweep, if the inbox or the store cannot be used."""
    inbox = Inbox(url, setup.files().prepare(), setup.settings)
    if not locations.is_s3(inbox.url):
        with suppress(FileExistsError), locations.faults(inbox.url, CrsError):
            os.makedirs(inbox.url)
    inbox.look()
    return inbox.url


def _require_free(host: str, port: int, option: str) -> None:
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        raise CrsError(f"cannot listen on {host}:{port} ({os.strerror(error.errno or 0)}); change {option}") from None
