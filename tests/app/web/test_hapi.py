import json

import numpy as np
import pytest
from fastapi.testclient import TestClient
from hapiclient import hapi

from crs_app.prefect.hosting import free_port
from crs_app.web.app import create_app
from crs_app.web.server import listen, serving
from tests.support.data import NEW_YEAR, VOYAGER, read_csv, summed
from tests.support.stores import ingest

pytestmark = pytest.mark.xdist_group("hapi")
EPOCH, VOLUME = np.datetime64("1977-01-01T00:00", "ms"), np.timedelta64(15, "m")
GOOD = {"dataset": "isee3/rates", "parameters": "IAS", "start": "1981-01-01Z", "stop": "1981-01-01T00:15Z"}
SAMPLES = [("isee3/rates", NEW_YEAR), ("voyager1/rates", VOYAGER)]


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    store = tmp_path_factory.mktemp("hapi") / "store"
    for _, tape in SAMPLES:
        ingest(store, tape)
    return create_app(str(store), f"http://127.0.0.1:{free_port()}/api")


@pytest.fixture(scope="module")
def client(app):
    return TestClient(app, base_url="http://127.0.0.1")


@pytest.fixture(scope="module")
def server(app):
    with listen("127.0.0.1", 0, "") as listener, serving(app, listener):
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/hapi"


@pytest.fixture(params=["csv", "binary"])
def fetch(request, server, tmp_path):
    options = {"format": request.param, "cache": False, "usecache": False, "cachedir": str(tmp_path)}
    return lambda *arguments: hapi(server, *arguments, **options)[0]


def answers(tape):
    """Counts and seconds, by the volume's start and the slot."""
    sums = summed(read_csv(tape.with_suffix(".rates.csv")))
    return {(f"{EPOCH + volume * VOLUME}Z", slot): each[:2] for (volume, slot), each in sums.items()}


@pytest.mark.parametrize(("dataset", "tape"), SAMPLES)
def test_all_parameters_give_the_samples_answers(fetch, dataset, tape):
    data = fetch(dataset, "", "1977-01-01T00:00:00Z", "1990-01-01T00:00:00Z")
    rows, names = {row["Time"].decode(): row for row in data}, data.dtype.names
    for (time, slot), (counts, seconds) in answers(tape).items():
        found = rows[time][names[slot]], rows[time][f"{names[slot]}_error"]
        error = counts**0.5 or 1.84102  # with no counts, the upper limit
        assert found == pytest.approx((counts / seconds, error / seconds), rel=1e-5), (time, slot)


@pytest.mark.parametrize(("dataset", "name"), [("isee3/rates", "IAS(1)"), ("voyager1/rates", "GA+GB")])
def test_odd_names_and_time_alone_match_the_whole(fetch, dataset, name):
    period = "1977-01-01T00:00:00Z", "1990-01-01T00:00:00Z"
    whole = fetch(dataset, "", *period)
    np.testing.assert_array_equal(fetch(dataset, name, *period)[name], whole[name])
    np.testing.assert_array_equal(fetch(dataset, "Time", *period)["Time"], whole["Time"])


def test_a_single_record(fetch):
    data = np.atleast_1d(fetch("isee3/rates", "IAS", "1981-01-01T00:00:00Z", "1981-01-01T00:15:00Z"))
    counts, seconds = answers(NEW_YEAR)["1981-01-01T00:00:00.000Z", 1]
    assert data.tolist() == [(b"1981-01-01T00:00:00.000Z", pytest.approx(counts / seconds))]


@pytest.mark.parametrize(
    ("start", "stop", "minutes"),
    [
        ("1981Z", "1981-001T00:15Z", ["00"]),
        ("1980-12-31T24:00Z", "1981-01-01T00:15:00.000000001Z", ["00", "15"]),
        ("1981-01-01T00:00:00.000001Z", "1981-01-01T00:16", ["15"]),
        ("1981-01-01T00:01Z", "1981-01-01T00:02Z", []),
    ],
)
def test_start_is_inclusive_and_stop_exclusive(client, start, stop, minutes):
    response = client.get("/hapi/data", params=GOOD | {"start": start, "stop": stop, "include": "header"})
    header, *lines = response.text.splitlines()
    assert json.loads(header.removeprefix("#"))["status"]["code"] == (1200 if minutes else 1201)
    assert [line[14:16] for line in lines] == minutes


def test_every_data_set_streams_what_its_info_describes(client):
    catalog = [each["id"] for each in client.get("/hapi/catalog").json()["catalog"]]
    assert catalog == ["isee3/rates", "isee3/housekeeping", "voyager1/rates", "voyager1/housekeeping"]
    for name in catalog:
        info = client.get("/hapi/info", params={"dataset": name}).json()
        assert "" not in [each["units"] for each in info["parameters"]]
        text = client.get("/hapi/data", params={"id": name, "time.min": "0001Z", "time.max": "9999-12-31Z"}).text
        assert {len(line.split(",")) for line in text.splitlines()} == {len(info["parameters"])}
        assert text.startswith(info["startDate"][:19])
    assert client.get("/hapi/about").json().keys() >= {"HAPI", "status", "id", "title", "contact"}
    assert client.get("/hapi/capabilities").json()["outputFormats"] == ["csv", "binary"]


@pytest.mark.parametrize(
    ("change", "status", "code"),
    [
        ({"dataset": ["isee3/rates"] * 2}, 400, 1400),
        ({"zzz": "1"}, 400, 1401),
        ({"start": "zzz"}, 400, 1402),
        ({"start": "1981-366Z"}, 400, 1402),
        ({"stop": "1981-02-30Z"}, 400, 1403),
        ({"stop": "1981Z"}, 400, 1404),
        ({"start": "1999Z", "stop": "2000Z"}, 400, 1405),
        ({"dataset": "zzz\0"}, 404, 1406),
        ({"parameters": "zzz"}, 404, 1407),
        ({"format": "zzz"}, 400, 1409),
        ({"include": "zzz"}, 400, 1410),
        ({"parameters": "IAS,Time"}, 400, 1411),
        ({"parameters": "IAS,IAS"}, 400, 1411),
    ],
)
def test_errors_have_their_code_and_do_not_repeat_the_request(client, change, status, code):
    response = client.get("/hapi/data", params=GOOD | change)
    assert (response.status_code, response.json()["status"]["code"]) == (status, code)
    assert "zzz" not in response.text
