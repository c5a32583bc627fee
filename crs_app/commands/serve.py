"""crs serve"""

from crs_app.arguments import Arguments, Commands, add_command, whole_number


def register(commands: Commands) -> None:
    parser = add_command(commands, "serve", serve, "run the dashboard, HAPI, Prefect and the inbox schedule")
    parser.add_argument(
        "--port", metavar="P", type=whole_number(1, 65535), default=8200, help="the dashboard's (default: 8200)"
    )
    parser.add_argument(
        "--host", default="127.0.0.1", help="the dashboard's address; any but loopback needs CRS_TOKEN or --hapi-only"
    )
    parts = parser.add_mutually_exclusive_group()
    parts.add_argument("--dashboard-only", action="store_true", help="start no Prefect and no sweeps")
    parts.add_argument("--hapi-only", action="store_true", help="publish HAPI alone: read-only, to anyone, no token")
    parser.add_argument("--prefect-port", metavar="Q", type=whole_number(1, 65535), default=4200, help="default: 4200")
    parser.add_argument("--inbox", metavar="URL", help="folder or s3:// prefix (default: crs.toml, then ./crs-inbox)")
    parser.add_argument(
        "--cron", metavar="SCHEDULE", help="when to sweep, in UTC (default: crs.toml, then every 5 minutes)"
    )
    parser.add_argument("--jobs", "-j", metavar="N", type=whole_number(1), default=1, help="reduce N tapes at once")


def serve(arguments: Arguments) -> int:
    """Serve the dashboard and HAPI, a Prefect server with its UI, the inbox sweep and reruns, until interrupted."""
    from crs_app.serving import serve_until_stopped

    return serve_until_stopped(arguments)
