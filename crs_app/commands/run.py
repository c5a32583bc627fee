"""crs run"""

import os

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, Setup, add_command, add_tape_options


def register(commands: Commands) -> None:
    parser = add_command(commands, "run", run, "reduce tapes and merge them into the encyclopedia")
    parser.add_argument("tapes", nargs="+", metavar="TAPE", help="a file, a folder of a tape's files, or an s3:// URL")
    add_tape_options(parser)


def run(arguments: Arguments) -> int:
    """Take each tape through the seven stages, as a Prefect flow run of its own."""
    from crs_app.batch import run_batch
    from crs_core import intake, locations

    setup = Setup.of(arguments)
    given = {"start_time": arguments.start_time, "bit_rate": arguments.bit_rate}
    intake.tape_options(**given)
    sources = list(dict.fromkeys(map(locations.absolute, arguments.tapes)))
    missing = [source for source in sources if not locations.is_s3(source) and not os.path.exists(source)]
    for source in missing:
        terminal.error(f"{source}: does not exist")
    requests = [
        intake.Request(source, setup.store, locations.name_of(source), setup.config, **given)
        for source in sources
        if source not in missing
    ]
    if arguments.start_time and len(requests) > 1:
        terminal.warn(["--start-time dates every file of bare frames in this batch alike; run them one by one"])
    if requests:
        intake.enqueue(setup.files().prepare(), requests)
    return 1 if (requests and run_batch(requests)) or missing else 0
