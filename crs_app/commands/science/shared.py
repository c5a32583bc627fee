"""crs fluxplot, spectrum, matrix, anisotropy and response"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from crs_app import terminal
from crs_app.arguments import (
    Arguments,
    Commands,
    Setup,
    add_command,
    add_period_options,
    interval,
    open_store,
    spacecraft_name,
    whole_number,
)

if TYPE_CHECKING:
    from crs_core.analysis.results import Result

_SERIES_FORMATS = ".png, .svg, .pdf, .csv, .parquet, .cdf or .fth"
_TABLE_FORMATS = ".png, .svg, .pdf, .csv or .parquet"
_EVERY: dict[str, Any] = {
    "metavar": "D",
    "type": interval,
    "default": "1h",
    "help": "averaging interval, such as 15min, 1d, 1month or 1year (default: 1h)",
}
_DEAD_TIME: dict[str, Any] = {
    "metavar": "SECONDS",
    "nargs": "?",
    "type": float,
    "const": True,
    "default": False,
    "help": "correct with the report's dead times, or with this one",
}
_SEVERAL: dict[str, Any] = {"action": "extend", "type": lambda text: text.replace(",", " ").split(), "metavar": "LIST"}


def register(commands: Commands) -> None:
    def add(function: Callable[[Arguments], int], summary: str, formats: str) -> Callable[..., object]:
        parser = add_command(commands, function.__name__, function, summary)
        parser.add_argument("spacecraft", metavar="SPACECRAFT", type=spacecraft_name)
        parser.add_argument(
            "-o", "--output", metavar="FILE", action="append", required=True, help=f"{formats}; may be repeated"
        )
        if function is not response:
            add_period_options(parser)
            parser.add_argument("--calibration", action="store_true", help="take calibration data in too")
        if function not in (response, matrix):
            parser.add_argument("--raw", action="store_true", help="take in the readouts that fail the trend check")
        return parser.add_argument

    option = add(fluxplot, "time histories of rates and intensities", _SERIES_FORMATS)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    option("--rate", metavar="EXPRESSION", **repeated, help="such as IAS, 'IAS[-G1]', IAS/1.2, IAS+IIAS or IAS/IBSP")
    option("--intensity", "--flux", metavar="BAND", **repeated, help="such as H:10-20 or He4:30-50:IB3, in MeV/nucleon")
    option("--every", **_EVERY)
    option("--dead-time", **_DEAD_TIME)

    option = add(spectrum, "intensity against energy, mode by mode", _SERIES_FORMATS)
    option("--species", **_SEVERAL, help="default: H,He4")
    option("--mode", **_SEVERAL, default=[], help="default: all that apply")
    option("--bins-per-decade", metavar="N", type=whole_number(1, 100), default=8, help="default: 8")
    option("--dead-time", **_DEAD_TIME)

    option = add(matrix, "a histogram of pulse heights", _TABLE_FORMATS)
    option("--mode", required=True, help="such as IA3; `crs response` lists them. For Helios, HET or LET")
    option("--gain", choices=("high", "low"), help="a HET's low gain has the nuclei above helium")
    option("--compression", metavar="N", type=whole_number(1, 4096), help="channels to a cell")
    option("--axes", choices=("channel", "mev"), type=str.lower, default="channel")
    option("--log", action="store_true", help="logarithmic axes")
    for axis in "xy":
        option(f"--{axis}", metavar="ANALYZER", help=f"put another analyzer on the {axis} axis")
    option("--no-tracks", action="store_true")
    consistency = "leave out events whose three signals disagree (default tolerance: 1.35)"
    option("--consistency", metavar="TOLERANCE", nargs="?", type=float, const=1.35, help=consistency)
    option("--gamma", type=float, default=1.75, help="the check's power of energy in range (default: 1.75)")

    option = add(anisotropy, "harmonics of ISEE-3's sectored rates", _SERIES_FORMATS)
    option("--rate", required=True, help="a sectored rate, such as IAS or ILZ2")
    option("--every", **_EVERY)
    option("--polar", action="store_true", help="draw the polar plot alone")

    option = add(response, "energy limits and tracks of the stopping modes", _TABLE_FORMATS)
    option("--species", **_SEVERAL, default=[], help="default: hydrogen to iron")
    option("--mode", **_SEVERAL, default=[], help="default: all")
    option("--tracks", action="store_true", help="tabulate points along each track, not the limits")


def fluxplot(arguments: Arguments) -> int:
    """Average by summing counts and time, with Poisson errors and limits. --rate and --intensity may be repeated."""
    from crs_core.analysis import time_history

    options = _options(arguments, "every", "dead_time", "raw") | _settings(arguments)
    return _deliver(
        arguments,
        lambda: time_history(
            open_store(arguments), arguments.spacecraft, arguments.rate, arguments.intensity, **options
        ),
    )


def spectrum(arguments: Arguments) -> int:
    """Show each mode apart, so that modes that overlap can be compared."""
    from crs_core import analysis

    options = _options(arguments, "bins_per_decade", "dead_time", "raw") | _settings(arguments)
    species = arguments.species or ("H", "He4")
    return _deliver(
        arguments,
        lambda: analysis.spectrum(open_store(arguments), arguments.spacecraft, species, arguments.mode, **options),
    )


def matrix(arguments: Arguments) -> int:
    """Histogram a mode's events by two of their pulse heights, with the elements' tracks over them."""
    from crs_core import analysis

    options = _options(arguments, "gain", "compression", "x", "y", "log", "gamma") | _settings(arguments)
    options |= {
        "in_mev": arguments.axes == "mev",
        "with_tracks": not arguments.no_tracks,
        "tolerance": arguments.consistency,
    }
    return _deliver(
        arguments, lambda: analysis.matrix(open_store(arguments), arguments.spacecraft, arguments.mode, **options)
    )


def anisotropy(arguments: Arguments) -> int:
    """Amplitude and phase of the first two harmonics, corrected for the sectors' width."""
    from crs_core import analysis

    options = _options(arguments, "every", "polar", "raw")
    return _deliver(
        arguments, lambda: analysis.anisotropy(open_store(arguments), arguments.spacecraft, arguments.rate, **options)
    )


def response(arguments: Arguments) -> int:
    """Work out the tracks from the detector stacks. [response] in crs.toml corrects their nominal values."""
    from crs_core import analysis

    options = {"with_tracks": arguments.tracks} | _settings(arguments)
    return _deliver(
        arguments, lambda: analysis.response(arguments.spacecraft, arguments.species, arguments.mode, **options)
    )


def _options(arguments: Arguments, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("start", "stop", "calibration", *names)}


def _settings(arguments: Arguments) -> dict[str, Any]:
    return {"settings": Setup.of(arguments).settings}


def _deliver(arguments: Arguments, compute: Callable[[], "Result"]) -> int:
    from crs_core.basics.user_files import suffix_of
    from crs_core.output.save import ALL_SUFFIXES

    for path in arguments.output:
        suffix_of(path, ALL_SUFFIXES)
    with terminal.progress("Working"):
        result = compute()
        for path in arguments.output:
            result.save(path)
    terminal.warn(result.notes)
    source = f" from snapshot {result.origin.snapshot}" * (result.origin.snapshot is not None)
    terminal.say(f"Wrote {', '.join(arguments.output)}{source}" + " (simulated data)" * result.origin.simulated)
    return 0
