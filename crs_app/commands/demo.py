"""crs demo"""

import shlex
from pathlib import Path

from crs_app import terminal
from crs_app.arguments import Arguments, Commands, add_command
from crs_core.simulation.scenario import FAULTS, Scenario
from crs_core.times import duration_ms, to_ms

_ONSET = to_ms("1978-09-23T10:00")


def _scenario(start: str, length: str, seed: int, faults: frozenset[str] = frozenset()) -> Scenario:
    return Scenario(to_ms(start), duration_ms(length), seed, _ONSET, faults)


TAPES = {
    "simulated-isee3-quiet.tap": ("isee3", _scenario("1978-09-22T00:00", "24h", 1)),
    "simulated-isee3-solar-event.tap": ("isee3", _scenario("1978-09-23T00:00", "48h", 2)),
    "simulated-isee3-damaged.tap": ("isee3", _scenario("1978-09-24T20:00", "24h", 3, frozenset(FAULTS))),
    "simulated-voyager1.tap": ("voyager1", _scenario("1978-09-23T00:00", "24h", 4)),
    "simulated-voyager2.tap": ("voyager2", _scenario("1978-09-23T00:00", "24h", 5)),
}


def register(commands: Commands) -> None:
    parser = add_command(commands, "demo", demo, "simulate tapes, run them and show the results")
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, default="crs-demo", help="default: crs-demo")


def demo(arguments: Arguments) -> int:
    """Simulate tapes and take them through the pipeline, into DIR/store unless --store names another.

    CRS_STORE and crs.toml are ignored, so that simulated data cannot slip into a real encyclopedia.
    """
    from crs_app.batch import run_batch
    from crs_core import export, intake, listings, locations, open_store
    from crs_core.simulation.tapes import simulate
    from crs_core.store.files import Files

    folder, store = arguments.output, arguments.store or str(arguments.output / "store")
    with terminal.progress(f"Simulating {len(TAPES)} tapes", len(TAPES)) as advance:
        for name, (spacecraft, scenario) in TAPES.items():
            with export.replacing(folder / "tapes" / name) as path:
                path.write_bytes(simulate(spacecraft, scenario))
            advance()
    files = Files(store).prepare()
    if run_batch([intake.Request(locations.absolute(folder / "tapes" / name), files.url, name) for name in TAPES]):
        return 1
    volumes = listings.of_store(open_store(store), "isee3", None, _ONSET, _ONSET + duration_ms("1h"))
    print("\nSimulated ISEE-3 volumes as the solar event begins:")
    terminal.show_table(
        volumes.column_names, zip(*(export.as_text(c).to_pylist() for c in volumes.columns), strict=True)
    )
    print("\nAll of this is simulated. Try next:")
    for command in (
        "status simulated-isee3-damaged.tap",
        "list isee3 status",
        "export isee3 rates -o rates.csv",
    ):
        terminal.say(f"  {terminal.program()} {command} --store {shlex.quote(store)}")
    return 0
