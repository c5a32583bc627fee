"""Where a store's volumes begin, in UTC milliseconds since 1970."""

from typing import Any

from crs_core.basics import tables, tape_dates
from crs_core.basics.arrays import Array
from crs_core.store.reader import Store


def volume_ms(store: Store, spacecraft: str) -> int:
    return 1000 * (store.volume_seconds(spacecraft) or tape_dates.VOLUME_SECONDS)


def volume_starts(store: Store, spacecraft: str, start: int, stop: int) -> Array:
    return tables.to_numpy(store.table(spacecraft, "volumes", start, stop, ["start"])["start"])


def floored(time: Any, step: int) -> Any:
    """A time, or an array of them, back to the last whole step since volume 0."""
    return time - (time - tape_dates.VOLUME_EPOCH_MS) % step
