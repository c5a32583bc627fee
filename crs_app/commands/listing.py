"""crs list"""

import os

from crs_app import terminal
from crs_app.arguments import (
    Arguments,
    Commands,
    Setup,
    add_command,
    add_period_options,
    add_tape_options,
    open_store,
    spacecraft_name,
    tape_options,
    whole_number,
)
from crs_app.commands.tapes import naming
from crs_core.basics.errors import UsageError


def register(commands: Commands) -> None:
    parser = add_command(commands, "list", show_list, "list a tape's records, or volumes, chapters or status changes")
    parser.add_argument("subject", metavar="TAPE|SPACECRAFT")
    parser.add_argument(
        "view",
        nargs="?",
        metavar="VIEW",
        help="for a spacecraft: volumes (the default), chapters, status, or a table",
    )
    parser.add_argument("--limit", metavar="N", type=whole_number(1), help="show the first N rows only")
    parser.add_argument("--instrument", metavar="NAME", help="for yohkoh: SXT, HXT, BCS, WBS, ATT, CBA, or a file type")
    parser.add_argument("--mode", metavar="NAME", help="for yohkoh: flare, quiet, night or bcs-out")
    add_period_options(parser)
    add_tape_options(parser)


def show_list(arguments: Arguments) -> int:
    """`crs list FILE` lists a tape's records. `crs list isee3 [VIEW]` lists the encyclopedia."""
    from crs_core.missions.registry import MISSIONS, TABLES
    from crs_core.output import listings
    from crs_core.output.table_files import as_text
    from crs_core.pipeline.opening import open_tape
    from crs_core.pipeline.sources import read_tape

    period = (arguments.start, arguments.stop)
    # A file may be called V1 or ice.
    is_file = arguments.view in (None, "records") and os.path.exists(arguments.subject)
    spacecraft = arguments.subject.lower() if is_file else spacecraft_name(arguments.subject)
    if arguments.instrument or arguments.mode:
        logs = {name: mission.views.log for name, mission in MISSIONS.items() if mission.views.log}
        if spacecraft not in logs or arguments.view not in (None, "roadmap"):
            raise UsageError(f"--instrument and --mode go with `crs list {' or '.join(logs)}`")
        table = logs[spacecraft](open_store(arguments), *period, arguments.instrument, arguments.mode)
    elif spacecraft in TABLES:
        table = listings.of_store(store := open_store(arguments), spacecraft, arguments.view, *period)
        terminal.warn(listings.period_notes(store, spacecraft, table.column_names, *period))
    elif arguments.view not in (None, "records"):
        raise UsageError(f"{arguments.subject!r} is no spacecraft; try {', '.join(TABLES)}")
    else:
        limits = Setup.of(arguments).settings.limits
        with naming(arguments.subject) as name:
            image, tape_format = open_tape(read_tape(arguments.subject, limits), limits, tape_options(arguments))
            records, findings = tape_format.records(image, tape_options(arguments))
        terminal.warn([f"{name}: {line}" for line in findings.lines()])
        table = listings.in_period(records, *period)
    shown = table.slice(0, arguments.limit)
    terminal.show_table(
        shown.column_names, zip(*(as_text(column).to_pylist() for column in shown.columns), strict=True)
    )
    if len(shown) < len(table):
        terminal.note(f"{len(table) - len(shown):,} more rows are not shown")
    if "data_set" in table.column_names and "file" in table.column_names and len(table):
        terminal.note("For a data set: crs export yohkoh TABLE --at TIME -o FILE, as in sxt_images to a .fits file")
    return 0
