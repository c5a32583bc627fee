"""crs spectrum"""

from crs_app.arguments import Arguments, Commands, open_store, whole_number
from crs_app.commands.science.shared import (
    DEAD_TIME,
    SERIES_FORMATS,
    SEVERAL,
    add_analysis,
    deliver,
    options_of,
    settings_of,
)


def register(commands: Commands) -> None:
    option = add_analysis(commands, spectrum, "intensity against energy, mode by mode", SERIES_FORMATS)
    option("--species", **SEVERAL, help="default: H,He4")
    option("--mode", **SEVERAL, default=[], help="default: all that apply")
    option("--bins-per-decade", metavar="N", type=whole_number(1, 100), default=8, help="default: 8")
    option("--dead-time", **DEAD_TIME)


def spectrum(arguments: Arguments) -> int:
    """Show each mode apart, so that modes that overlap can be compared."""
    from crs_core import analysis

    options = options_of(arguments, "bins_per_decade", "dead_time", "raw") | settings_of(arguments)
    species = arguments.species or ("H", "He4")
    return deliver(
        arguments,
        lambda: analysis.spectrum(open_store(arguments), arguments.spacecraft, species, arguments.mode, **options),
    )
