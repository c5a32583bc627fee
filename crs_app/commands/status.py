"""crs status"""

from collections import Counter

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, Setup, add_command


def register(commands: Commands) -> None:
    parser = add_command(commands, "status", status, "list the tapes and their states, or show one's quality report")
    parser.add_argument("tape", nargs="?", metavar="TAPE", help="a tape's name, or the start of its SHA-256")
    parser.add_argument("--json", action="store_true")


def status(arguments: Arguments) -> int:
    """List every tape with its state. Name one to see its stages and its data quality report."""
    import msgspec

    from crs_core.store import catalog
    from crs_core.store.report import load_report

    files = Setup.of(arguments).files()
    tapes = catalog.load_all(files) if files.exists() else []
    if arguments.tape:
        tape = catalog.find(tapes, arguments.tape)
        report = load_report(files, tape)
        if arguments.json:
            terminal.show_json(msgspec.to_builtins(tape) | {"report": msgspec.to_builtins(report)})
            return 0
        terminal.say(f"{tape.name}: {tape.state}" + (f": {tape.error}" if tape.error else ""))
        terminal.say(f"from {tape.source}, flow run {tape.flow_run_id or 'not started'}")
        stages = [(catalog.STAGE_TITLES[name], s.state, s.attempts, s.seconds) for name, s in tape.stages.items()]
        terminal.show_table(["stage", "state", "attempts", "seconds"], stages)
        print(f"\n{report.text()}" if report else "", end="")
    elif arguments.json:
        terminal.show_json(msgspec.to_builtins(tapes))
    elif not tapes:
        terminal.say(f"No tapes are in {files.url}. `crs run TAPE` adds one.")
    else:
        headings = ["tape", "sha256", "state", "spacecraft", "start", "stop", "note"]
        rows = [(t.name, t.sha256 and t.sha256[:12], t.state, t.spacecraft, t.start, t.stop, t.note()) for t in tapes]
        terminal.show_table(headings, rows)
        terminal.say(", ".join(f"{count} {state}" for state, count in sorted(Counter(t.state for t in tapes).items())))
    return 0
