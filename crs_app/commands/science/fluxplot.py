"""crs fluxplot"""

from typing import Any

from crs_app.arguments import Arguments, Commands, open_store
from crs_app.commands.science.shared import (
    DEAD_TIME,
    EVERY,
    SERIES_FORMATS,
    add_analysis,
    deliver,
    options_of,
    settings_of,
)


def register(commands: Commands) -> None:
    option = add_analysis(commands, fluxplot, "time histories of rates and intensities", SERIES_FORMATS)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    option("--rate", metavar="EXPRESSION", **repeated, help="such as IAS, 'IAS[-G1]', IAS/1.2, IAS+IIAS or IAS/IBSP")
    option("--intensity", "--flux", metavar="BAND", **repeated, help="such as H:10-20 or He4:30-50:IB3, in MeV/nucleon")
    option("--every", **EVERY)
    option("--dead-time", **DEAD_TIME)


def fluxplot(arguments: Arguments) -> int:
    """Average by summing counts and time, with Poisson errors and limits. --rate and --intensity may be repeated."""
    from crs_core.analysis import time_history

    options = options_of(arguments, "every", "dead_time", "raw") | settings_of(arguments)
    return deliver(
        arguments,
        lambda: time_history(
            open_store(arguments), arguments.spacecraft, arguments.rate, arguments.intensity, **options
        ),
    )
