"""`crs run`, through a real Prefect server."""

import json

import pytest

from crs_core import open_store
from tests.support import helios_bytes
from tests.support.data import NEW_YEAR, ROUGH, assert_answers, public
from tests.support.stores import assert_same, contents, ingest, save
from tests.support.yohkoh_bytes import Writer

STAGES = ["verify header", "extract frames", "monitor", "analyze", "write WORK", "merge ENCY", "update catalog"]


def tapes(crs):
    return {tape["name"]: tape for tape in json.loads(crs("status", "--json").out)}


def test_each_tape_is_a_flow_run_of_seven_tasks_with_its_report_as_an_artifact(crs, prefect):
    assert "2 done, 0 failed" in crs("run", NEW_YEAR, ROUGH).out
    store = open_store("crs-store")
    for tape in (NEW_YEAR, ROUGH):
        assert_answers(tape, store.table("isee3", "rates").to_pylist(), store.table("isee3", "events").to_pylist())
    record = tapes(crs)[ROUGH.name]
    assert (record["state"], record["stage"], record["error"]) == ("done", "catalog", None)
    run = prefect.flow_run(record["flow_run_id"])
    assert (run["name"], run["state_type"]) == (ROUGH.name, "COMPLETED")
    tasks = prefect.finished_tasks(run["id"], 7)
    assert [(task["name"], task["state_type"]) for task in tasks] == [(name, "COMPLETED") for name in STAGES]
    (artifact,) = prefect.post("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
    assert "| blocks left out | after a gap: 2 |" in artifact["data"]
    assert "volumes won               12" in crs("status", ROUGH.name).out


def test_a_bad_file_fails_alone_and_leaves_the_encyclopedia_as_it_was(crs, prefect):
    ingest("expected", NEW_YEAR)
    result = crs("run", save("empty.tap", b""), NEW_YEAR, save("letter.txt", b"Dear colleague"), "absent.tap", expect=1)
    assert "empty.tap: verify header failed: is empty" in result.err
    assert "letter.txt: verify header failed: holds no records" in result.err
    assert "absent.tap: does not exist" in result.err
    assert_same(contents("crs-store"), contents("expected"))
    records = tapes(crs)
    assert {name: each["state"] for name, each in records.items()} == {
        "empty.tap": "failed",
        NEW_YEAR.name: "done",
        "letter.txt": "failed",
    }
    run = prefect.flow_run(records["empty.tap"]["flow_run_id"])
    assert (run["state_type"], run["state"]["message"]) == ("FAILED", "empty.tap: verify header failed: is empty")
    assert [task["run_count"] for task in prefect.finished_tasks(run["id"], 1)] == [1]


def test_a_damaged_tape_is_salvaged_with_a_warning_and_its_name_stays_text(crs, prefect):
    name = "<img src=x> {tape} *50%* [a](b).tap"
    result = crs("run", save(name, NEW_YEAR.read_bytes()[:100_000]))
    assert f"warning: {name}: file 1, record 29 (byte 99,008) is cut short; 992 bytes lost" in result.err
    run_id = tapes(crs)[name]["flow_run_id"]
    assert prefect.flow_run(run_id)["name"] == name
    (artifact,) = prefect.post("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run_id]}})
    assert "&#60;img src=x&#62; {tape} &#42;50%&#42; &#91;a&#93;(b).tap" in artifact["data"]


def test_bare_frames_need_their_start_time_and_a_corrected_one_replaces_it(crs, prefect):
    log = public("isee3-2014/telemetry_2014.216.18.33.xz")
    assert "--start-time" in crs("run", log, expect=1).err
    crs("run", log, "--start-time", "2013-08-04T18:33")
    crs("run", log, "--start-time", "2014-08-04T18:33")
    store = open_store("crs-store")
    chapters = store.table("isee3", "chapters").to_pylist()
    assert {row["start"].year for row in chapters} == {2014}
    found = [chapters[3][name] for name in ("het_temp_c", "vlet_temp_c", "spin_period_s")]
    assert found == pytest.approx([13.93, 11.79, 3.032], abs=0.005)
    assert len(store.table("isee3", "rates")) == 0


def test_the_demo_keeps_out_of_a_real_store_and_calls_its_data_simulated(crs, prefect, monkeypatch, tmp_path):
    monkeypatch.setenv("CRS_STORE", "real")
    assert "All of this is simulated" in crs("demo").out
    assert {(tape.state, tape.simulated) for tape in open_store("crs-demo/store").tapes()} == {("done", True)}
    figures = {path.stem.removeprefix("simulated-") for path in (tmp_path / "crs-demo").glob("*.png")}
    assert figures == {"time-history", "matrix", "spectrum", "spectrogram", "anisotropy"}
    assert not (tmp_path / "real").exists()


def test_helios_and_yohkoh_take_only_the_stages_that_they_need(crs, prefect):
    crs("run", save("RATES", helios_bytes.rates(0)), save("HDA", Writer().samples()["HDA"]), expect=1)
    assert "--spacecraft helios1 or helios2" in tapes(crs)["RATES"]["error"]
    crs("run", "RATES", "--spacecraft", "helios2")
    crs("rerun", "RATES", "HDA", "--force")
    assert open_store("crs-store").spacecraft() == ["helios2", "yohkoh"]
    for record in tapes(crs).values():
        assert [task["name"] for task in prefect.finished_tasks(record["flow_run_id"], 4)] == [STAGES[0], *STAGES[4:]]
    assert "HDA: kept" in crs("provenance", "yohkoh", "1991-11-05T11:10:24.018").out
