"""Sort PHA events into the data types of the encyclopedia's Table 1."""

import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.missions.voyager import layout
from crs_core.missions.voyager.layout import tag_bit
from crs_core.missions.voyager.telemetry import over_event_frames
from crs_core.reduction.timeline import FILL
from crs_core.reduction.verses import PADDED, EventSlots

_HET_TYPES = ("AS", "ASZ3", "BSZ2", "BSP", "BSE", "PENL", "PENH")
_RATES = [het + rate for het in ("I", "II") for rate in _HET_TYPES] + "LA LAZ3 LB LBZ3 LC LCZ3 LD LDZ3 TAN".split()
RATE_OF_TYPE = dict(enumerate(_RATES, 4))


def _type_of_tag() -> Array:
    tag = np.arange(1 << 12)
    first, fourth, fifth, high, block = (tag & tag_bit(number) > 0 for number in (1, 4, 5, 8, 11))
    source = tag >> 2 & 3
    het = np.select([source == layout.HET_A, first, high], [5 - high, 9 + high, 8 - fifth], 6) + 7 * block
    let = 18 + 4 * block + 2 * fourth + first
    return np.select([source == layout.TET, source == layout.LET], [26, let], het).astype(np.uint8)


_TYPE_OF_TAG = _type_of_tag()


def is_null(blocks: Columns) -> Array:
    null: Array = blocks["tag"] | blocks["pha1"] | blocks["pha2"] | blocks["pha3"] == 0
    return null


def event_slots(blocks: Columns, marks: Columns) -> EventSlots:
    data_type, quality = _TYPE_OF_TAG[blocks["tag"]], over_event_frames(np.minimum, marks["frame_quality"])
    data_type *= ~is_null(blocks)  # a null event's type is 0
    data_type[quality == FILL] = PADDED
    words = {name: blocks[name] for name in ("tag", "pha1", "pha2", "pha3")}
    own = {
        "caution": blocks["tag"] & layout.TAG_CAUTION != 0,
        "faults": over_event_frames(np.bitwise_or, marks["frame_faults"]),
    }
    return EventSlots(data_type, quality, words | own)
