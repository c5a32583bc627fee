"""Voyager's EDR, and the stages that reduce it."""

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.basics.arrays import Columns, latest_known
from crs_core.missions.voyager import contents, edr, layout, rates, telemetry
from crs_core.missions.voyager.check import check
from crs_core.missions.voyager.events import RATE_OF_TYPE, event_slots
from crs_core.missions.voyager.monitor import UNKNOWN, mark_blocks
from crs_core.missions.voyager.schema import TABLES
from crs_core.reduction import coincidence, encygen, verses
from crs_core.reduction.chapters import Chapters
from crs_core.reduction.encygen import Instrument, Reduced
from crs_core.reduction.format import Format, Inputs, Product, Stage
from crs_core.reduction.reach import nearest_near
from crs_core.reduction.verses import Verse
from crs_core.settings.schema import Settings

SPACECRAFT = ("voyager1", "voyager2")
STATUS_NO_DATA, STATUS_INFERRED = 4, 1


def extract(inputs: Inputs) -> Product:
    raw, context, findings = edr.read_records(inputs.image())
    blocks = context | telemetry.decode(raw, inputs.settings.voyager)
    blocks |= telemetry.start_of_record(blocks)
    return Product({"blocks": tables.pack(blocks)}, {"records_read": len(raw)}, findings)


def _chapter_fields(blocks: Columns, marks: Columns, chapters: Chapters) -> Verse:
    first, last = chapters.first, chapters.last
    source = np.column_stack([nearest_near(words != UNKNOWN, marks["stretch"])[last] for words in marks["status"].T])
    inferred = (source < first[:, None]) | (source > last[:, None])
    commanded = latest_known(marks["command"] > 0, chapters.index)[last]
    return {
        "fds_mod16": blocks["clock"][first] // 60,
        "fds_mod60": blocks["clock"][first] % 60,
        "fds_line": blocks["line"][first],
        "data_mode": tables.labelled(blocks["data_mode"][first], layout.MODE_NAMES),
        "data_mode_code": blocks["data_mode"][first],
        "command_received": tables.nullable(commanded >= 0, chapters.any(marks["command"] != UNKNOWN)),
        "command": tables.nullable(marks["command"][commanded], commanded >= 0),
        "status_words": tables.rows_as_lists(np.take_along_axis(marks["status"], source, axis=0), source >= 0),
        "status_flags": tables.rows_as_lists(np.where(source < 0, STATUS_NO_DATA, inferred * STATUS_INFERRED)),
        **dict.fromkeys(("analog_raw", "analog_flags", "status_unusual", "analog_unusual"), pa.nulls(len(chapters))),
    }


def _raw_rates(reduced: Reduced, settings: Settings) -> Verse:
    blocks, marks = reduced.blocks, reduced.marks
    set_ms = np.arange(layout.SETS) * layout.SET_MS
    faults = marks["frame_faults"].take(telemetry.RATE_FRAMES, axis=1)
    faults[blocks["unflagged_fill"]] |= layout.NO_DATA
    shared = verses.raw_rates(marks, reduced.chapters, rates.readouts(blocks, marks)[0], np.array(True), set_ms)
    return shared | {"faults": faults.ravel()}


def _own_verses(reduced: Reduced, settings: Settings) -> dict[str, Verse]:
    blocks, marks, chapters = reduced.blocks, reduced.marks, reduced.chapters
    words = np.tile(coincidence.nominal_words(rates.CONDITIONS), (len(chapters), 1))
    modes = {1: settings.voyager.het1_gain, 2: settings.voyager.het2_gain}
    state = ("position", "het1_high_gain", "het2_high_gain", "command")
    return {
        "volumes": dict.fromkeys(("analog_limits", "quality_on_mask", "quality_off_mask")),
        "blocks": {
            **{name: tables.nullable(marks[name], marks[name] != UNKNOWN) for name in state},
            **{
                f"het{n}_auto_gain": np.full(len(chapters.index), mode not in ("high", "low"))
                for n, mode in modes.items()
            },
            "station": blocks["station"],
        },
        "coincidence": coincidence.map_verse(
            chapters.keys(np.arange(len(chapters))), words, rates.CONDITIONS, rates.RATE_NAMES
        )
        | {"nominal": np.ones(words.size, bool)},
    }


INSTRUMENT = Instrument(
    tables=TABLES,
    conditions=rates.CONDITIONS,
    rate_names=rates.RATE_NAMES,
    derived_rates=frozenset(),
    rate_of_type=RATE_OF_TYPE,
    analyzers={"PHA": slice(0, layout.EVENTS)},
    fixed_verses=(0, 2, 3),
    clock_cycle=layout.CLOCK_CYCLE,
    block_bytes=layout.RECORD.itemsize,
    mark_blocks=mark_blocks,
    readouts=rates.readouts,
    chapter_fields=_chapter_fields,
    event_slots=event_slots,
    own_verses=_own_verses,
    raw_rates=_raw_rates,
    frame_contents=telemetry.FRAME_CONTENTS,
)
_GAINS = ("voyager.het1_gain", "voyager.het2_gain")
_STAGES = {
    "extract": Stage(extract, 3, ("voyager.word_alignment",)),
    **encygen.stages(INSTRUMENT, monitor_uses=("voyager",), work_uses=_GAINS),
}
EDR = Format(
    "voyager-edr",
    "Voyager CRS EDR",
    SPACECRAFT,
    edr.recognise,
    edr.verify,
    _STAGES,
    edr.list_records,
    fit=edr.fit,
    check=check,
    contents=contents.of_edr,
)
