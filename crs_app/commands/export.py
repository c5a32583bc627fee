"""crs export and crs files"""

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, add_command, add_period_options, open_store, spacecraft_name, time
from crs_core.basics.errors import UsageError
from crs_core.basics.text import counted


def register(commands: Commands) -> None:
    exporter = add_command(commands, "export", export, "write a table of the encyclopedia to a file")
    lister = add_command(commands, "files", files, "print a table's Parquet files, for DuckDB or pandas")
    for parser in (exporter, lister):
        parser.add_argument("spacecraft", metavar="SPACECRAFT", type=spacecraft_name)
        parser.add_argument("table", metavar="TABLE", type=str.lower, help="volumes, chapters, rates, events, ...")
        add_period_options(parser)
    exporter.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        required=True,
        help="a .csv or .parquet file; .tap for ency; .fth or .tap for flux_history; .fits for sxt_images",
    )
    exporter.add_argument(
        "--at", metavar="T", type=time, help="only the rows of just this time, such as one Yohkoh data set"
    )
    exporter.add_argument(
        "--verses",
        metavar="LIST",
        help="for ency: all (the default), raw, all-but-raw, coincidence, summary, history, events, or data types as 2,5-11",
    )
    exporter.add_argument("--tags", action="store_true", help="for events: add columns for what their tags say")
    exporter.add_argument(
        "--where", metavar="CONDITIONS", action="append", help="for events: choose by tags, as in sector=0-3,guard=none"
    )


def export(arguments: Arguments) -> int:
    """Write the rows of the volumes that start in the period. The table `ency` writes them as a classic tape."""
    from crs_core.missions.registry import MISSIONS
    from crs_core.output.classic_tapes import FTH_SUFFIXES, export_ency, export_fth
    from crs_core.output.listings import period_notes, tagged_events
    from crs_core.output.table_files import write_table

    store, table = open_store(arguments), (arguments.spacecraft, arguments.table)
    period, output = (arguments.start, arguments.stop), arguments.output
    if arguments.at is not None:
        if period != (None, None):
            raise UsageError("--at takes the place of --start and --stop")
        period = arguments.at, arguments.at + 1
    if arguments.verses is not None and arguments.table != "ency":
        raise UsageError("--verses goes with the table ency")
    where = ",".join(arguments.where) if arguments.where else None
    if (by_tags := arguments.tags or where is not None) and arguments.table != "events":
        raise UsageError("--tags and --where go with the table events")
    own = MISSIONS[table[0]].views.exports.get(table[1]) if table[0] in MISSIONS else None
    with terminal.progress(f"Exporting {arguments.table}"):
        if arguments.table == "ency":
            volumes, findings = export_ency(store, arguments.spacecraft, output, *period, arguments.verses or "all")
            terminal.warn(findings.lines())
            amount = counted(volumes, "volume")
        elif arguments.table == "flux_history" and output.lower().endswith(FTH_SUFFIXES):
            history = store.table(*table, *period)
            simulated = any("SIMULATED" in title for title in history["title"].unique().to_pylist())
            export_fth(history, arguments.spacecraft, output, simulated)
            amount = counted(len(history), "row")
        elif by_tags:
            events = tagged_events(store, arguments.spacecraft, period, where, arguments.tags)
            amount = counted(write_table(output, *events), "row")
        elif own and output.lower().endswith(own.suffixes):
            amount = counted(own.write(store, output, *period), own.noun)
        else:
            amount = counted(write_table(output, store.schema(*table), store.pieces(*table, *period)), "row")
    columns = store.schema(table[0], "volumes" if table[1] == "ency" else table[1]).names
    if arguments.at is not None and "volume" in columns:
        terminal.warn([f"{table[1]} is kept by volume, so --at takes the whole volume that starts just then, if any"])
    terminal.warn(period_notes(store, table[0], columns, arguments.start, arguments.stop))
    terminal.say(f"Wrote {amount} of snapshot {store.snapshot.number} to {arguments.output}")
    return 0


def files(arguments: Arguments) -> int:
    """Print the Parquet files that hold a table. Every row in them is live."""
    for url in open_store(arguments).files(arguments.spacecraft, arguments.table, arguments.start, arguments.stop):
        terminal.say(url)
    return 0
