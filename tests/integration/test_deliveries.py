"""What archivists deliver, through the whole flow."""

import json

from crs_core import open_store
from crs_core.pipeline.sources import tapes_in
from crs_core.settings.schema import Limits
from crs_core.store.files import Files
from tests.support import containers as write
from tests.support.data import NEW_YEAR, ROUGH, VOYAGER, assert_answers, public
from tests.support.stores import ingest, save, states


def test_every_tape_of_an_archive_and_a_split_file_go_in(crs, prefect):
    save("reels.zip", write.zipped({"a.tap": NEW_YEAR.read_bytes(), "v.tap": VOYAGER.read_bytes(), "README": b"Two."}))
    parts = [save(name, data) for name, data in write.split(ROUGH.read_bytes(), 40_000, "b.tap.{:02}").items()]
    assert "3 done, 0 failed" in crs("run", "reels.zip", *parts).out
    assert states("crs-store") == {"a.tap": "done", "b.tap": "done", "v.tap": "done"}
    store = open_store("crs-store")
    for tape, craft in ((NEW_YEAR, "isee3"), (ROUGH, "isee3"), (VOYAGER, "voyager1")):
        assert_answers(tape, store.table(craft, "rates").to_pylist(), store.table(craft, "events").to_pylist())


def test_the_store_remembers_that_a_tape_was_salvaged(crs, prefect):
    records = write.files_of(NEW_YEAR.read_bytes())[0]
    save("poor.tap", write.simh([records[:9] + [record[:3000] for record in records[9:]]]))
    assert "--salvage keeps what there is" in crs("run", "poor.tap", expect=1).err
    assert open_store("crs-store").spacecraft() == []
    assert "salvaged with 23 % read" in crs("rerun", "poor.tap", "--salvage").out
    crs("rerun", "poor.tap", "--force")
    assert json.loads(crs("status", "poor.tap", "--json").out)["options"] == {"salvage": True}


def test_a_real_log_of_two_stations_gives_its_housekeeping(crs, prefect):
    crs("run", public("isee3-2014/telemetry_2014.222.17.21.xz"), "--start-time", "2014-222T17:21")
    chapters = open_store("crs-store").table("isee3", "chapters").to_pylist()
    assert round((chapters[-1]["stop"] - chapters[0]["start"]).total_seconds() / 3600, 1) == 11.5
    assert all(10 < each["het_temp_c"] < 15 for each in chapters if each["het_temp_c"] is not None)


def test_an_archive_and_a_split_file_on_s3_give_their_tapes(s3):
    reels = Files(s3.url("reels"))
    reels.write("two.zip", write.zipped({"a.tap": NEW_YEAR.read_bytes(), "v.tap": VOYAGER.read_bytes()}))
    for name, part in write.split(ROUGH.read_bytes(), 40_000, "b.tap.{:02}").items():
        reels.write(name, part)
    found = tapes_in(reels.url, Limits())
    assert [address.removeprefix(reels.url) for address in found] == ["/b.tap", "/two.zip/a.tap", "/two.zip/v.tap"]
    assert [ingest("store", address).fact("spacecraft") for address in found] == ["isee3", "isee3", "voyager1"]
