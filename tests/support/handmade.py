"""Small stores whose answers can be worked out by hand."""

from crs_core import open_store
from tests.support import isee3_bits
from tests.support.stores import ingest, save

# HET I, A end, high gain, with C1 fired.
IAS_TAG = 0b001000010000
# Channels of A1, A2 and C1+C2+C3, from silicon's stopping power at 0.046, 0.046 and 0.86 MeV a channel.
PROTON_50_MEV, PROTON_20_MEV, HELIUM_50_MEV = (8, 9, 58), (17, 17, 23), (31, 31, 230)
# The second volume of a tape of blocks: 28 blocks of 32 s, clear of the tape's ends.
MIDDLE = {"start": "1979-03-01T00:15", "stop": "1979-03-01T00:30"}


def store_of(folder, *tapes):
    for number, tape in enumerate(tapes):
        ingest(folder / "store", save(folder / f"{number}.tap", tape))
    return folder / "store"


def tape_of(blocks):
    return isee3_bits.simh([isee3_bits.header(blocks), *isee3_bits.records(blocks)])


def store_of_events(folder, events):
    """Every block holds these IAS events, and every counter reads 100."""
    slots = {slot: (IAS_TAG, *channels) for slot, channels in enumerate(events)}
    return open_store(store_of(folder, tape_of(isee3_bits.run(84, het_events=slots))))
