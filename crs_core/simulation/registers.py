"""The event registers, and the scan that reads them out."""

import numpy as np

from crs_core.basics.arrays import Array, Columns


def poll(arrivals: Array, order: list[int]) -> Array:
    """Which register each readout slot of each block reads, or -1 for none.

    `arrivals` is by slot, block and register. A register holds one event until it is read, and the
    scan goes round `order` and stops at the next full one. So rare types are read far more often than
    their share, as in the instrument.
    """
    slots, blocks, registers = arrivals.shape
    # For each place of the scan and each pattern of full registers, the place at which it stops.
    pattern, stops = np.arange(1 << registers), np.full((len(order), 1 << registers), -1)
    for candidate in [*reversed(range(len(order)))] * 2:
        stops[candidate - 1] = np.where(pattern >> order[candidate] & 1, candidate, stops[candidate])
    filled = (arrivals > 0) @ (1 << np.arange(registers))
    full, place, read = np.zeros(blocks, np.int64), np.zeros(blocks, np.int64), np.empty((blocks, slots), np.int64)
    register_at = np.array([*order, -1])
    for slot in range(slots):
        full |= filled[slot]
        stop = stops[place, full]
        read[:, slot], place = register_at[stop], np.where(stop < 0, place, stop)
        full &= ~((stop >= 0) << np.maximum(read[:, slot], 0))
    return read


def empty_events(shape: tuple[int, ...]) -> Columns:
    return {name: np.zeros(shape, np.uint16) for name in ("tag", "pha1", "pha2", "pha3")}
