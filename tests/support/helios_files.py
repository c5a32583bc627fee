"""Helios records as files, and the times that they begin from."""

from datetime import UTC, datetime, timedelta

from tests.support import containers
from tests.support.helios_bytes import merged, pha, rates

START = datetime(1975, 1, 1, tzinfo=UTC)
WRAPPERS = {
    "flat": b"".join,
    "simh": lambda records: containers.simh([records]),
    "blocked": lambda records: containers.simh([[b"".join(records[n : n + 3]) for n in range(0, len(records), 3)]]),
    "vb": lambda records: containers.simh([containers.variable_blocks(records, 9000)]),
    "flat vb": lambda records: b"".join(containers.variable_blocks(records, 9000)),
}
BUILDERS = {"merged": merged, "rates": rates, "pha": pha}


def after(seconds):
    return START + timedelta(seconds=seconds)
