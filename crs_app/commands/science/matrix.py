"""crs matrix"""

from crs_app.arguments import Arguments, Commands, open_store, whole_number
from crs_app.commands.science.shared import TABLE_FORMATS, add_analysis, deliver, options_of, settings_of


def register(commands: Commands) -> None:
    option = add_analysis(commands, matrix, "a histogram of pulse heights", TABLE_FORMATS, raw=False)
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


def matrix(arguments: Arguments) -> int:
    """Histogram a mode's events by two of their pulse heights, with the elements' tracks over them."""
    from crs_core import analysis

    options = options_of(arguments, "gain", "compression", "x", "y", "log", "gamma") | settings_of(arguments)
    options |= {
        "in_mev": arguments.axes == "mev",
        "with_tracks": not arguments.no_tracks,
        "tolerance": arguments.consistency,
    }
    return deliver(
        arguments, lambda: analysis.matrix(open_store(arguments), arguments.spacecraft, arguments.mode, **options)
    )
