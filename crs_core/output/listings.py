"""Short, readable views of the encyclopedia."""

from collections.abc import Callable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from crs_core.basics import tables
from crs_core.basics.arrays import within
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import UsageError
from crs_core.missions.isee3 import commands
from crs_core.missions.registry import TABLES
from crs_core.missions.yohkoh.layout import INSTRUMENT_OF_FILE, ROADMAPS
from crs_core.missions.yohkoh.reformatted import MODES
from crs_core.reduction.chapters import SUBJECT_BITS
from crs_core.store.reader import Store

Row = dict[str, Any]
_VOLUME_COLUMNS = ["volume", "start", "chapters", "seconds", "frames", "dqsum"]
_CHAPTER_COLUMNS = ["volume", "chapter", "start", "stop", "blocks", "blocks_left_out", "dqsum"]
_LOG_COLUMNS = ["time", "instrument", "file_type", "mode", "telemetry_rate", "file", "data_set", "byteskip"]
_HOUSEKEEPING = ["bit_rate", "het_temp_c", "vlet_temp_c", "spin_period_s", "data_mode"]


def of_store(store: Store, spacecraft: str, view: str | None, start: int | None, stop: int | None) -> pa.Table:
    if spacecraft == "yohkoh" and view is None:
        return observing_log(store, start, stop)
    views = [*TABLES[spacecraft], *(["status"] if spacecraft in _STATUS else [])]
    view = view or next((name for name in views if name != "status" and store.files(spacecraft, name)), views[0])
    check_choice(f"view of {spacecraft}", view, views)
    if view == "status":
        return _status_changes(store.table(spacecraft, "chapters", start, stop), _STATUS[spacecraft])
    table = store.table(spacecraft, view, start, stop, _VOLUME_COLUMNS if view == "volumes" else None)
    if view != "chapters":
        return table.select([each.name for each in table.schema if not pa.types.is_large_binary(each.type)])
    codes = table["subject_code"].to_pylist()
    flags = [", ".join(name.replace("_", " ") for name, bit in SUBJECT_BITS.items() if code & bit) for code in codes]
    shown = [*_CHAPTER_COLUMNS, *(name for name in _HOUSEKEEPING if name in table.column_names), "tape"]
    return table.select(shown).append_column("flags", pa.array(flags, pa.string()))


def observing_log(
    store: Store, start: int | None, stop: int | None, instrument: str | None = None, mode: str | None = None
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


def in_period(records: pa.Table, start: int | None, stop: int | None) -> pa.Table:
    if start is None and stop is None:
        return records
    if "time" not in records.column_names:
        raise UsageError("these records carry no time, so --start and --stop cannot choose among them")
    return records.filter(within(tables.to_numpy(records["time"]), start, stop))


def _isee3_status(chapter: Row) -> Iterator[tuple[str, str, bool]]:
    """Each item of the status that the chapter knows, its value, and whether to show it at the start."""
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


def _voyager_status(chapter: Row) -> Iterator[tuple[str, str, bool]]:
    yield "data mode", str(chapter["data_mode"]), True
    for number, word in enumerate(chapter["status_words"]):
        if word is not None:
            yield f"status word {number}", f"0x{word:03X}", True
    if chapter["command"] is not None:
        yield "last command", f"0x{chapter['command']:03X}", True


_STATUS: dict[str, Callable[[Row], Iterator[tuple[str, str, bool]]]] = {
    "isee3": _isee3_status,
    "voyager1": _voyager_status,
    "voyager2": _voyager_status,
}


def _status_changes(chapters: pa.Table, status_of: Callable[[Row], Iterator[tuple[str, str, bool]]]) -> pa.Table:
    known: dict[str, str] = {}
    rows: list[int] = []
    changes: list[tuple[str, str | None, str]] = []
    for index, chapter in enumerate(row for batch in chapters.to_batches(1000) for row in batch.to_pylist()):
        for item, value, notable in status_of(chapter):
            if known.get(item) != value and (notable or item in known):
                rows.append(index)
                changes.append((item, known.get(item), value))
            known[item] = value
    table = chapters.select(["start", "volume", "chapter"]).take(pa.array(rows, pa.int64()))
    for column, name in enumerate(("item", "was", "now")):
        table = table.append_column(name, pa.array([change[column] for change in changes], pa.string()))
    return table
