"""The process that holds Prefect's server. It starts at a byte on its standard input, and stops when that closes."""

import os
import sys
import threading

from crs_app.prefect.hosting import LOOPBACK
from crs_app.prefect.loading import lasting_objects


def serve(port: int, temporary: bool) -> None:
    with lasting_objects():
        import uvicorn
        from prefect.server.api.server import create_app

        from crs_app.web.guard import Guard

    if not os.read(0, 1):
        return
    with lasting_objects():
        app = Guard(create_app(ephemeral=temporary, final=True), takes_bodies=True)
    config = uvicorn.Config(app, host=LOOPBACK, port=port, log_level="warning", timeout_graceful_shutdown=3)
    server = uvicorn.Server(config)

    def stop_with_parent() -> None:
        os.read(0, 1)
        server.should_exit = True

    threading.Thread(target=stop_with_parent, daemon=True).start()
    server.run()
    # The services have flushed. Unloading Prefect would only keep the user waiting.
    os._exit(0)


if __name__ == "__main__":
    serve(int(sys.argv[1]), temporary=sys.argv[2] == "1")
