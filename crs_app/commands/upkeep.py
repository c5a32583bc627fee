"""crs history, rollback, withdraw, verify and gc"""

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, Setup, add_command, duration, whole_number
from crs_core.basics.text import counted


def register(commands: Commands) -> None:
    parser = add_command(commands, "history", history, "list the encyclopedia's snapshots")
    parser.add_argument("--limit", metavar="N", type=whole_number(1), help="show the latest N only")
    parser.add_argument("--json", action="store_true")
    parser = add_command(commands, "rollback", rollback, "make the encyclopedia what it was at a snapshot")
    parser.add_argument("snapshot", metavar="SNAPSHOT", type=whole_number(0))
    parser = add_command(commands, "withdraw", withdraw, "take tapes out of the encyclopedia")
    parser.add_argument("tapes", nargs="+", metavar="TAPE", help="a tape's name, or the start of its SHA-256")
    add_command(commands, "verify", verify, "check every hash and reference in the store")
    parser = add_command(commands, "gc", collect_garbage, "delete the files that nothing needs")
    parser.add_argument("--dry-run", action="store_true", help="only list what would be deleted")
    keep = parser.add_mutually_exclusive_group()
    keep.add_argument("--keep", metavar="N", type=whole_number(1), help="keep the latest N snapshots readable")
    keep.add_argument(
        "--keep-days", metavar="N", type=whole_number(0), default=30, help="or those of N days (default: 30)"
    )
    parser.add_argument("--min-age", metavar="D", type=duration, default="1h", help="spare younger files (default: 1h)")


def history(arguments: Arguments) -> int:
    """List the snapshots, newest first. Read one with --as-of N, or go back to it with `crs rollback N`."""
    from crs_core.upkeep import history as chain

    entries = chain.history(Setup.of(arguments).files().require(), arguments.limit)
    if arguments.json:
        terminal.show_json(entries)
    else:
        shown = ["snapshot", "time", "action", "subject", "tapes", "readable"]
        terminal.show_table(shown, ([entry[key] for key in shown] for entry in entries))
    return 0


def rollback(arguments: Arguments) -> int:
    """Commit a new snapshot that equals an earlier one. Tapes merged since then become withdrawn."""
    from crs_core.upkeep import history as chain

    snapshot, changed = chain.rollback(Setup.of(arguments).files().require().prepare(), arguments.snapshot)
    for tape in changed:
        terminal.say(f"{tape.name} is now {tape.state}")
    terminal.say(f"Snapshot {snapshot.number} is the encyclopedia of snapshot {arguments.snapshot}")
    return 0


def withdraw(arguments: Arguments) -> int:
    """The encyclopedia becomes what the other tapes would have given. Its bytes stay, and `crs rerun TAPE` puts it back."""
    from crs_core.store import catalog
    from crs_core.upkeep import history as chain

    files = Setup.of(arguments).files().require().prepare()
    tapes = catalog.load_all(files)
    for tape in [catalog.find(tapes, name) for name in arguments.tapes]:
        terminal.say(f"{tape.name} is withdrawn as of snapshot {chain.withdraw(files, tape).number}")
    return 0


def verify(arguments: Arguments) -> int:
    """Read every tape, and every file that the catalog or a readable snapshot refers to. Nothing is changed."""
    from crs_core.upkeep.check import StoreCheck

    check = StoreCheck(Setup.of(arguments).files().require())
    with terminal.progress("Checking the store"):
        problems = check.run()
    for problem in problems:
        terminal.error(problem)
    terminal.say(f"{counted(check.files_hashed, 'file')} checked, {counted(len(problems), 'problem')}")
    return 1 if problems else 0


def collect_garbage(arguments: Arguments) -> int:
    """Delete the outputs that no kept snapshot and no tape needs. A tape's bytes are never deleted."""
    from crs_core.upkeep import garbage

    files = Setup.of(arguments).files().require()
    with terminal.progress("Looking for files that nothing needs"):
        keep_from = garbage.first_snapshot_to_keep(files, arguments.keep, arguments.keep_days)
        sizes = garbage.collect(files, keep_from, arguments.min_age / 1000, arguments.dry_run)
    for path in sizes if arguments.dry_run else ():
        terminal.say(files.url_of(path))
    amount = f"{counted(len(sizes), 'file')}, {sum(sizes.values()) / 2**20:,.1f} MB"
    verb = "Would delete" if arguments.dry_run else "Deleted"
    terminal.say(f"{verb} {amount}. Snapshots from {keep_from} on stay readable.")
    return 0
