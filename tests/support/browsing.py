"""A store with something for every Browse page."""

from crs_core.basics.user_times import to_ms
from tests.support.data import NEW_YEAR, simulated
from tests.support.stores import ingest, save
from tests.support.yohkoh_bytes import Writer

HXT_COUNTS = [100, 250, 900, 400]
IMAGES = [[1, 2, 3], [40, 50, 60], [7, 8, 9]]
ISEE = "spacecraft=isee3&start=1978-09-22T00:00&stop=1978-09-22T06:00"


def store_for_browsing(folder):
    store, writer = folder / "it's a store", Writer()
    images = [writer.image(pixels, at) for pixels, at in zip(IMAGES, (0, 2018, 2018), strict=True)]
    tapes = {
        "isee.tap": simulated("1978-09-22T00:00", "6h", solar_event=to_ms("1978-09-22T03:00")),
        "voyager.tap": simulated("1978-09-22T00:00", "1h", spacecraft="voyager1"),
        "hda": writer.file("HDA", [writer.hxt(4000 * n, low) for n, low in enumerate(HXT_COUNTS)]),
        "spr": writer.file("SPR", images),
    }
    for name, data in tapes.items():
        ingest(store, save(folder / name, data))
    ingest(store, NEW_YEAR)
    ingest(
        store,
        save(folder / "helios.tap", simulated("1978-09-22T00:00", "1h", spacecraft="helios1")),
        spacecraft="helios1",
    )
    return store
