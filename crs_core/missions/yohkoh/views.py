"""Search Yohkoh's road maps."""

import pyarrow as pa
import pyarrow.compute as pc

from crs_core.basics.choices import check_choice
from crs_core.missions.interface import Tables
from crs_core.missions.yohkoh.layout import INSTRUMENT_OF_FILE, ROADMAPS
from crs_core.missions.yohkoh.reformatted import MODES

_LOG_COLUMNS = ["time", "instrument", "file_type", "mode", "telemetry_rate", "file", "data_set", "byteskip"]


def observing_log(
    store: Tables, start: int | None, stop: int | None, instrument: str | None = None, mode: str | None = None
) -> pa.Table:
    """Yohkoh's road maps. `instrument` may be a file type too, such as SFR."""
    log = store.table("yohkoh", "roadmap", start, stop, _LOG_COLUMNS)
    if instrument:
        check_choice(
            "instrument or file type", instrument.upper(), list(dict.fromkeys([*ROADMAPS, *INSTRUMENT_OF_FILE]))
        )
        log = log.filter((pc.field("instrument") == instrument.upper()) | (pc.field("file_type") == instrument.upper()))
    if mode:
        check_choice("mode", mode.lower(), list(MODES.values()))
        log = log.filter(pc.field("mode") == mode.lower())
    return log
