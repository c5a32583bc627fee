"""crs provenance"""

import json

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, add_command, add_snapshot_option, open_store, spacecraft_name, time


def register(commands: Commands) -> None:
    parser = add_command(commands, "provenance", provenance, "trace a volume back to its tapes, settings and code")
    parser.add_argument("spacecraft", metavar="SPACECRAFT", type=spacecraft_name)
    parser.add_argument("time", metavar="TIME", type=time, help="any time in the volume")
    parser.add_argument("--json", action="store_true", help="with every file's path")
    add_snapshot_option(parser)


def provenance(arguments: Arguments) -> int:
    """Show the tapes behind a volume and what each gave, with their records, settings and flow runs."""
    from crs_core.upkeep.provenance import provenance as trace

    found = trace(open_store(arguments), arguments.spacecraft, arguments.time)
    if arguments.json:
        terminal.show_json(found)
        return 0
    subject = "at {start}" if found["volume"] is None else "volume {volume}, {start} to {stop}"
    terminal.say(f"{{spacecraft}} {subject}, in snapshot {{snapshot}}".format(**found))
    for tape in found["tapes"]:
        spans = ("file {file}, records {first} to {last} (from byte {byte:,})".format(**s) for s in tape["records"])
        rows = [
            ("SHA-256", tape["sha256"]),
            ("quality sum", None if tape["dqsum"] is None else f"{tape['dqsum']:,}"),
            ("covers", "; ".join(tape["covers"])),
            ("read from", "; ".join(spans) or None),
            *(("disagrees", each) for each in tape.get("disagreements", ())),
            ("merged in", f"snapshot {tape['merged_in_snapshot']}"),
            ("WORK", tape["work_files"][0].rpartition("/")[0]),
        ]
        for stage in tape["stages"]:
            made = "version {version}, crs {code_version}, {created}, flow run {flow_run_id}".format(**stage)
            rows += [(stage["stage"], made), *(("", f"{k} = {json.dumps(v)}") for k, v in stage["settings"].items())]
        print()
        terminal.say(f"{tape['name']}: {'kept' if tape['kept'] else 'lost'}: {tape['reason']}")
        for label, value in rows:
            terminal.say(f"  {label:12} {value or '-'}")
    return 0
