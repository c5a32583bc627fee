"""crs export and crs files"""

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, add_command, add_period_options, open_store
from crs_core.text import counted


def register(commands: Commands) -> None:
    exporter = add_command(commands, "export", export, "write a table of the encyclopedia to a file")
    lister = add_command(commands, "files", files, "print a table's Parquet files, for DuckDB or pandas")
    for parser in (exporter, lister):
        parser.add_argument("spacecraft", metavar="SPACECRAFT", type=str.lower)
        parser.add_argument("table", metavar="TABLE", type=str.lower, help="volumes, chapters, rates, events, ...")
        add_period_options(parser)
    exporter.add_argument("-o", "--output", metavar="FILE", required=True, help="a .csv or .parquet file")


def export(arguments: Arguments) -> int:
    """Write the rows of the volumes that start in the period."""
    from crs_core.export import write_table

    store, table = open_store(arguments), (arguments.spacecraft, arguments.table)
    schema = store.schema(*table)
    with terminal.progress(f"Exporting {arguments.table}"):
        rows = write_table(arguments.output, schema, store.pieces(*table, arguments.start, arguments.stop))
    terminal.say(f"Wrote {counted(rows, 'row')} of snapshot {store.snapshot.number} to {arguments.output}")
    return 0


def files(arguments: Arguments) -> int:
    """Print the Parquet files that hold a table. Every row in them is live."""
    for url in open_store(arguments).files(arguments.spacecraft, arguments.table, arguments.start, arguments.stop):
        terminal.say(url)
    return 0
