"""crs anisotropy"""

from crs_app.arguments import Arguments, Commands, open_store
from crs_app.commands.science.shared import EVERY, SERIES_FORMATS, add_analysis, deliver, options_of


def register(commands: Commands) -> None:
    option = add_analysis(commands, anisotropy, "harmonics of ISEE-3's or Helios's sectored rates", SERIES_FORMATS)
    option("--rate", required=True, help="a sectored rate, such as IAS or ILZ2; for Helios, SR1A to SR3H")
    option("--every", **EVERY)
    option("--polar", action="store_true", help="draw the polar plot alone")


def anisotropy(arguments: Arguments) -> int:
    """Amplitude and phase of the first two harmonics, corrected for the sectors' width."""
    from crs_core import analysis

    options = options_of(arguments, "every", "polar", "raw")
    return deliver(
        arguments, lambda: analysis.anisotropy(open_store(arguments), arguments.spacecraft, arguments.rate, **options)
    )
