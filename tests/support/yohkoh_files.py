"""Read a Yohkoh file with no pipeline around it."""

from crs_core.basics.errors import TapeError
from crs_core.missions.yohkoh import formats
from crs_core.settings.schema import Settings
from crs_core.tapes.image import flat_image


def read(data):
    """Its tables, and its warnings as one text."""
    found, findings = formats._read(flat_image(data), "f", Settings())
    return found, "\n".join(findings.warnings)


def assert_readable_or_refused(data):
    try:
        found, _ = read(data)
    except TapeError:
        return
    for table in found.values():
        table.validate(full=True)
