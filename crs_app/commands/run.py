"""crs run and crs rerun"""

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, Setup, add_command, add_tape_options, tape_options, whole_number
from crs_core.basics.errors import UsageError


def register(commands: Commands) -> None:
    runner = add_command(commands, "run", run, "reduce tapes and merge them into the encyclopedia")
    runner.add_argument("tapes", nargs="+", metavar="TAPE", help="a file, an archive, a folder, or an s3:// URL")
    rerunner = add_command(commands, "rerun", rerun, "resume failed tapes, or redo stale ones")
    rerunner.add_argument("tapes", nargs="*", metavar="TAPE", help="a tape's name, or the start of its SHA-256")
    rerunner.add_argument("--failed", action="store_true", help="every tape that did not finish (the default)")
    rerunner.add_argument("--stale", action="store_true", help="every tape that a changed setting or stage affects")
    rerunner.add_argument("--dry-run", action="store_true", help="only say what would be done")
    for parser in (runner, rerunner):
        add_tape_options(parser)
        parser.add_argument("--force", action="store_true", help="redo every stage, though its output exists")
        parser.add_argument("--jobs", "-j", metavar="N", type=whole_number(1), help="reduce N tapes at once")
        parser.add_argument("--dask", metavar="ADDRESS", help="run the stages on this Dask scheduler's workers")


def run(arguments: Arguments) -> int:
    """Take each tape through the seven stages, as a Prefect flow run of its own."""
    from crs_app.prefect import hosting

    with hosting.head_start():
        return _run(arguments)


def _run(arguments: Arguments) -> int:
    from crs_app.prefect.batch import run_batch
    from crs_core.basics import locations
    from crs_core.pipeline import intake
    from crs_core.pipeline.sources import is_missing

    setup, options = Setup.of(arguments), tape_options(arguments)
    sources = list(dict.fromkeys(map(locations.absolute, arguments.tapes)))
    missing = [
        source for source in sources if not locations.is_s3(source) and is_missing(source, setup.settings.limits)
    ]
    for source in missing:
        terminal.error(f"{source}: does not exist")
    requests = [
        intake.Request(
            source, setup.store, locations.name_of(source), setup.config, force=arguments.force
        ).with_options(options)
        for source in sources
        if source not in missing
    ]
    if not requests:
        return 1
    requests = intake.one_for_each_tape(requests, setup.settings.limits)
    if arguments.start_time and len(requests) > 1:
        terminal.warn(["--start-time dates every file of bare frames in this batch alike; run them one by one"])
    intake.enqueue(setup.files().prepare(), requests)
    return 1 if run_batch(requests, arguments.jobs, arguments.dask) or missing else 0


def rerun(arguments: Arguments) -> int:
    """Run tapes again from the store's own copies. Each resumes at its first missing output."""
    from crs_app.prefect.batch import run_batch
    from crs_core.pipeline.against_store import stale_stages
    from crs_core.settings.tape_options import TapeOptions
    from crs_core.store import catalog
    from crs_core.store.catalog import STAGE_TITLES
    from crs_core.upkeep import reruns

    setup, options = Setup.of(arguments), tape_options(arguments)
    if options != TapeOptions() and not arguments.tapes:
        raise UsageError("name the tapes that these options are for")
    files = setup.files().require()
    tapes = reruns.choose(files, setup.settings, arguments.tapes, arguments.failed, arguments.stale)
    for key, why in reruns.restraints(files, setup.settings, tapes).items():
        name = next(tape.name for tape in tapes if tape.key == key)
        terminal.say(f"{name} {why}; naming it {'would undo' if arguments.dry_run else 'undoes'} that")
    if arguments.stale:
        chosen = {tape.key for tape in tapes}
        others = [tape for tape in catalog.load_all(files) if tape.state == "done" and tape.key not in chosen]
        stale = [tape for tape in others if stale_stages(tape, setup.settings)]
        terminal.warn([f"{tape.name} is stale, and stays as it was rolled back; name it to rerun it" for tape in stale])
    if not tapes:
        terminal.say("Nothing needs a rerun.")
    elif arguments.dry_run:
        for tape in tapes:
            first = [*stale_stages(tape, setup.settings), "merge" if tape.state == "done" else tape.stage][0]
            terminal.say(
                f"{tape.name}: {tape.state}; would run from {STAGE_TITLES['verify' if arguments.force else first]}"
            )
    else:
        requests = reruns.prepare(files.prepare(), tapes, setup.settings, setup.config, arguments.force, options)
        return 1 if run_batch(requests, arguments.jobs, arguments.dask, tapes) else 0
    return 0
