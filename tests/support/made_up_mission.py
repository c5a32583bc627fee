"""A whole mission in one module: Pip, which counts two rates once a minute and reads out one event."""

import re

import numpy as np
import pyarrow as pa

from crs_core.basics import tables
from crs_core.missions import Mission
from crs_core.missions.interface import Simulator
from crs_core.reduction import coincidence, encygen, readouts, schema, verses
from crs_core.reduction.format import Format, Product, Stage
from crs_core.reduction.record_tables import list_records
from crs_core.reduction.timeline import EXCELLENT, origins
from crs_core.tapes.records import Framing, cut_records, matches_of

RECORD = np.dtype([("mark", "S4"), ("time", ">i8"), ("clock", ">u4"), ("counts", ">u4", 2), ("height", ">u2")])
MINUTE_MS = 60_000
RATES = ("SLOW", "FAST")
CONDITIONS = [coincidence.parse("A1"), coincidence.parse("A1 A2")]
EVENT = 5
FRAMING = Framing(lambda data, at: RECORD.itemsize * data.startswith(b"PIP!", at), matches_of(re.compile(b"PIP!")))


def write_tape(scenario):
    records = np.zeros(scenario.duration_ms // MINUTE_MS, RECORD)
    records["mark"], records["counts"], records["height"] = b"PIP!", (120, 600), 7
    records["clock"] = np.arange(len(records))
    records["time"] = scenario.start + records["clock"].astype(np.int64) * MINUTE_MS
    return records.tobytes()


def read(image):
    image = cut_records(image, FRAMING)
    return image, image.rows(RECORD.itemsize).view(RECORD)[:, 0]


def extract(inputs):
    image, raw = read(inputs.image())
    blocks = origins(image, np.arange(len(raw))) | {name: raw[name].astype(np.int64) for name in RECORD.names[1:]}
    blocks |= dict.fromkeys(("length_ms", "tick_ms"), np.full(len(raw), MINUTE_MS))
    blocks |= {"frame_quality": np.full((len(raw), 1), EXCELLENT, np.uint8), "in_file_span": np.ones(len(raw), bool)}
    return Product({"blocks": tables.pack(blocks)}, {}, image.findings)


def mark_blocks(blocks, marks, settings):
    never = np.zeros(len(marks["time"]), bool)
    flags = dict.fromkeys(
        ("calibration", "calibration_readouts", "status_change", "status_unusual", "analog_unusual"), never
    )
    read_out = {
        "slot": np.tile(np.uint8([1, 2]), (len(never), 1)),
        "readout_quality": marks["frame_quality"].repeat(2, 1),
    }
    return marks | flags | read_out | {"left_out": never.astype(np.uint8)}, {}


def counters(blocks, marks):
    return [readouts.of_blocks(marks, blocks["counts"], np.array(60.0))]


def event_slots(blocks, marks):
    heights = blocks["height"][:, None].astype(np.uint16)
    words = dict.fromkeys(("tag", "pha1", "pha2", "pha3"), heights)
    return verses.EventSlots(np.full(heights.shape, EVENT, np.uint8), marks["frame_quality"], words)


def own_verses(reduced, settings):
    chapters, every = reduced.chapters, np.arange(len(reduced.chapters))
    words = np.tile(coincidence.nominal_words(CONDITIONS), (len(chapters), 1))
    (read_out,) = counters(reduced.blocks, reduced.marks)
    return {
        "volumes": {"analog_limits": None},
        "raw_rates": verses.raw_rates(reduced.marks, chapters, read_out, np.array(True), np.array([0])),
        "coincidence": coincidence.map_verse(chapters.keys(every), words, CONDITIONS, RATES),
    }


TABLES = {
    name: getattr(schema, name.upper())
    for name in ("volumes", "chapters", "blocks", "rates", "raw_rates", "coincidence", "pha_history", "events")
}
INSTRUMENT = encygen.Instrument(
    tables=TABLES,
    rate_names=RATES,
    conditions=CONDITIONS,
    derived_rates=frozenset(),
    rate_of_type={EVENT: "FAST"},
    analyzers={"PHA": slice(0, 1)},
    fixed_verses=(0, 2),
    clock_cycle=1 << 32,
    block_bytes=RECORD.itemsize,
    mark_blocks=mark_blocks,
    readouts=counters,
    chapter_fields=lambda blocks, marks, chapters: {},
    event_slots=event_slots,
    own_verses=own_verses,
)


def listing(image, options) -> tuple[pa.Table, object]:
    image, raw = read(image)
    return list_records(image, raw["time"].astype(np.int64)), image.findings


PIP_TAPE = Format(
    "pip",
    "Pip's minutes",
    ("pip",),
    FRAMING.appears_in,
    lambda image, options: Product(facts={"spacecraft": "pip"}),
    {"extract": Stage(extract, 1), **encygen.stages(INSTRUMENT, (), ())},
    listing,
)
PIP = Mission(
    "Pip the Probe",
    "Pip",
    "PC>Pip's Counter",
    name="pip",
    aliases=("P-1",),
    formats=(PIP_TAPE,),
    tables=TABLES,
    instrument=INSTRUMENT,
    simulator=Simulator(write_tape, frozenset()),
)
