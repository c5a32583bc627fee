"""crs inspect and crs quicklook: look at a tape with no Prefect and no store."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, Setup, add_command, add_tape_options, tape_options
from crs_core.errors import TapeError


def register(commands: Commands) -> None:
    parser = add_command(
        commands, "quicklook", quicklook, "reduce one tape into a folder, with no Prefect and no store"
    )
    parser.add_argument("tape", metavar="TAPE")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, type=Path)
    parser.add_argument("--format", choices=("parquet", "csv"), default="parquet")
    add_tape_options(parser)
    parser = add_command(commands, "inspect", inspect, "say what a file is")
    parser.add_argument("tape", metavar="FILE")
    parser.add_argument("--json", action="store_true")


@contextmanager
def naming(tape: str) -> Iterator[str]:
    """Put the file's name before any fault found in it."""
    from crs_core.locations import name_of

    try:
        yield name_of(tape)
    except TapeError as error:
        raise TapeError(f"{name_of(tape)}: {error}") from None


def quicklook(arguments: Arguments) -> int:
    """The same reduction as `crs run`. Writes DIR/TABLE.parquet for each table, and DIR/report.txt."""
    from crs_core import export, intake, tables
    from crs_core.reduce import reduce_tape
    from crs_core.tapes.source import read_source

    settings = Setup.of(arguments).settings
    options = tape_options(arguments)
    with naming(arguments.tape) as name, terminal.progress(f"Reducing {name}"):
        reduction = reduce_tape(read_source(arguments.tape, settings.limits), name, settings, options)
        for table, rows in reduction.tables.items():
            path = arguments.output / f"{table}.{arguments.format}"
            export.write_table(path, tables.plain_schema(rows.schema), [rows])
    with export.replacing(arguments.output / "report.txt") as path:
        path.write_text(reduction.report.text(), encoding="utf-8")
    outcome = intake.Outcome(name, arguments.tape, report=reduction.report)
    terminal.warn(outcome.warnings())
    terminal.say(outcome.line())
    terminal.say(f"Wrote report.txt and {', '.join(reduction.tables)} to {arguments.output}")
    return 0


def inspect(arguments: Arguments) -> int:
    """Show a file's container, blocks, tape marks, labels and format, and what its headers say."""
    from crs_core.reduce import inspect_tape
    from crs_core.report import show
    from crs_core.tapes.source import read_source

    limits = Setup.of(arguments).settings.limits
    with naming(arguments.tape) as name:
        facts, findings = inspect_tape(read_source(arguments.tape, limits), limits)
    if arguments.json:
        terminal.show_json({"name": name, **facts, "warnings": findings.lines(), "bytes_lost": findings.bytes_lost})
        return 0
    shown = facts | {"format": facts["format"] or "none that crs knows"}
    terminal.show_table(["name", name], [(key.replace("_", " "), show(key, value)) for key, value in shown.items()])
    terminal.warn([f"{name}: {line}" for line in findings.lines()])
    return 0
