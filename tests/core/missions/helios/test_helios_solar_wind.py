"""Averages of the merged tape's hours."""

import numpy as np
import pytest

from crs_core import analysis, open_store
from tests.support.helios_bytes import merged
from tests.support.stores import ingest, save
from tests.support.voyager_bits import ibm


def history(hours, *names):
    """Two hours to an interval. Each hour gives its words in hex, by their number."""
    ingest("store", save("tape", b"".join(merged(n, words=words) for n, words in enumerate(hours))))
    return analysis.time_history(open_store("store"), "helios1", list(names), every="2h")


@pytest.mark.parametrize(
    ("degrees", "means"),
    [([359, 1, 350, 354, 10, 40, 90, 270], [0, 352, 25, np.nan]), ([-178, 170, -8, 2], [176, -3])],
    ids=["from 0", "from -180"],
)
def test_directions_are_averaged_around_the_circle(degrees, means):
    names = "carrington_longitude_deg", "flow_azimuth_deg", "field_longitude_deg"
    found = history([dict.fromkeys((6, 12, 42), f"{ibm(each):08x}") for each in degrees], *names)
    for name in names:
        assert found[name].value == pytest.approx(means, nan_ok=True)


def test_doubtful_hours_of_the_field_are_counted():
    hours = [{8: "43190000", 37: "41200000", 48: "00010000"}, {8: "43190000", 37: "41400000", 48: "00010001"}]
    found = history([*hours, {48: "00010001"}], "field_x", "proton_speed_km_s")
    assert found["field_x"].value[0] == 3
    assert found.notes == ["field_x includes 1 reading that the tape marks as doubtful"]
