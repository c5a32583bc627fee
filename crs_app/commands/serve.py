"""crs serve"""

from crs_app.arguments import Arguments, Commands, add_command, whole_number


def register(commands: Commands) -> None:
    parser = add_command(commands, "serve", serve, "run Prefect and the inbox schedule")
    parser.add_argument("--prefect-port", metavar="Q", type=whole_number(1, 65535), default=4200, help="default: 4200")
    parser.add_argument("--inbox", metavar="URL", help="folder or s3:// prefix (default: crs.toml, then ./crs-inbox)")
    parser.add_argument(
        "--cron", metavar="SCHEDULE", help="when to sweep, in UTC (default: crs.toml, then every 5 minutes)"
    )
    parser.add_argument("--jobs", "-j", metavar="N", type=whole_number(1), default=1, help="reduce N tapes at once")


def serve(arguments: Arguments) -> int:
    """Start a Prefect server with its UI, and serve the inbox sweep, single tapes and reruns until interrupted."""
    from crs_app.serving import serve_until_stopped

    serve_until_stopped(arguments)
    return 0
