"""Sort PHA events into the data types of Table A-1."""

import numpy as np

from crs_core.basics.arrays import Array, Columns
from crs_core.missions.isee3 import layout
from crs_core.missions.isee3.layout import HET_EVENTS, VLET_EVENTS
from crs_core.missions.isee3.telemetry import event_quality
from crs_core.reduction.timeline import FILL
from crs_core.reduction.verses import PADDED, EventSlots

_HET_TYPES = ("AS", "ASZ3", "BSP", "BSE", "BSZ2", "PENH", "PENL")
RATE_OF_TYPE = dict(
    enumerate([each + rate for each in ("I", "II") for rate in _HET_TYPES] + ["ILZ3", "ILZ12", "IILZ3", "IILZ12"], 5)
)
_VLET_TYPE_OF_TAG = np.tile(np.array([19, 21, 20, 22], np.uint8), 4)


def _het_type_of_tag() -> Array:
    tag = np.arange(1 << 12)
    high, b_end = tag & layout.TAG_HIGH_GAIN > 0, tag & layout.TAG_B_END > 0
    penetrating, slant = tag & layout.TAG_C1 > 0, tag & layout.TAG_SB > 0
    het1 = np.select(
        [~b_end, penetrating, high],
        [np.where(high, 5, 6), np.where(high, 10, 11), np.where(slant, 7, 8)],
        9,
    )
    data_type: Array = (het1 + np.where(tag & layout.TAG_TELESCOPE, len(_HET_TYPES), 0)).astype(np.uint8)
    return data_type


_HET_TYPE_OF_TAG = _het_type_of_tag()


def is_null(blocks: Columns) -> Array:
    """A null HET event is all zeros. A null VLET event may have any tag."""
    content = blocks["pha1"] | blocks["pha2"] | blocks["pha3"]
    content[:, HET_EVENTS] |= blocks["tag"][:, HET_EVENTS]
    return np.asarray(content == 0)


def event_slots(blocks: Columns, marks: Columns) -> EventSlots:
    tag = blocks["tag"]
    data_type = np.hstack([_HET_TYPE_OF_TAG[tag[:, HET_EVENTS]], _VLET_TYPE_OF_TAG[tag[:, VLET_EVENTS]]])
    data_type *= ~is_null(blocks)  # a null event's type is 0
    quality = event_quality(marks["frame_quality"])
    data_type[quality == FILL] = PADDED
    # What an instrument sends while it is off is noise on the line, not particles, so it must be shown to be on.
    data_type[~marks["het_on"], HET_EVENTS] = PADDED
    data_type[~marks["vlet_on"], VLET_EVENTS] = PADDED
    return EventSlots(data_type, quality, {name: blocks[name] for name in ("tag", "pha1", "pha2", "pha3")})
