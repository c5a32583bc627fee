"""ISEE-3's status in words, and its VLETs in channels."""

from collections.abc import Iterator

from crs_core.missions.interface import Row
from crs_core.missions.isee3 import commands, telescopes
from crs_core.settings.schema import Telescope

# With a channel for the unit of energy, an event has three parameters if E reads 1 or more.
_ONES = dict.fromkeys(("DI", "DII", "E"), 1.0)
_IN_CHANNELS = Telescope(thickness_mm=_ONES, mev_per_channel=_ONES, geometry_cm2_sr={"DII": 1.0, "E": 1.0})
_VLETS = dict.fromkeys(("VLET-I", "VLET-II"), _IN_CHANNELS)
VLET_MODES = [mode for mode in telescopes.modes(_VLETS) if mode.stack.telescope in _VLETS]


def status(chapter: Row) -> Iterator[tuple[str, str, bool]]:
    for name in ("het", "vlet"):
        if (volts := chapter[f"{name}_power_v"]) is not None:
            yield f"{name.upper()} power", "on" if volts > 2.5 else "off", True
    if chapter["bit_rate"] is not None:
        yield "bit rate", str(chapter["bit_rate"]), True
    for number, telescope in ((1, "I"), (2, "II")):
        if (enabled := chapter[f"vlet{number}_enabled"]) is not None:
            yield f"VLET-{telescope} analysis", "enabled" if enabled else "disabled", not enabled
    for number, meaning in sorted(commands.MEANINGS.items()) if chapter["het_commands"] is not None else ():
        is_set = bool(commands.is_set(chapter["het_commands"], number))
        yield f"CD{number} {meaning}", "set" if is_set else "clear", is_set
    yield "calibration", "on" if chapter["calibration"] else "off", chapter["calibration"]
