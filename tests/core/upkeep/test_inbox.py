import os
import time

import pytest

from crs_core import open_store
from crs_core.basics.errors import CrsError
from crs_core.settings.schema import Inbox as InboxSettings
from crs_core.settings.schema import Settings
from crs_core.store.files import Files
from crs_core.upkeep import history
from crs_core.upkeep.inbox import Inbox
from tests.support import containers as write
from tests.support.data import NEW_YEAR, simulated
from tests.support.stores import ingest, save, sweep


def test_only_what_is_new_or_changed_is_taken():
    for name in ("a.tap", "reel/f1", "reel/f2", ".hidden", "b.tap.part", "busy/f1", "busy/f2.crdownload"):
        save(f"inbox/{name}", b"bytes")
    assert sweep() == ["a.tap", "reel"]
    assert sweep() == []
    save("inbox/reel/f3", b"more")
    assert sweep() == ["reel"]


def test_a_file_that_is_being_copied_is_left_though_it_keeps_an_old_date():
    os.utime(save("inbox/a.tap", b"half"), (0, 0))
    assert sweep(settle_seconds=30) == []
    time.sleep(0.1)
    assert sweep(settle_seconds=0.05) == ["a.tap"]


def test_a_tape_that_never_finishes_is_given_up_after_three_tries():
    save("inbox/a.tap", b"bytes")
    assert [sweep(settles=False) for _ in range(5)] == [["a.tap"]] * 3 + [[]] * 2


def test_a_withdrawn_tape_does_not_come_back_under_another_name():
    ingest("store", NEW_YEAR)
    history.withdraw(Files("store"), open_store("store").tapes()[0])
    save("inbox/copy.tap", NEW_YEAR.read_bytes())
    assert sweep() == []


def test_the_inbox_may_be_on_s3(s3):
    assert sweep(s3.url("inbox")) == []
    for key in ("inbox/", "inbox/a.tap", "inbox/reel/f1", "inbox-other/b.tap"):
        s3.put(key, b"" if key.endswith("/") else b"bytes")
    assert sweep(s3.url("inbox")) == ["a.tap", "reel"]
    assert sweep(s3.url("inbox")) == []


def test_an_s3_inbox_that_refuses_the_credentials_says_so(s3):
    s3.fault = lambda method, path: (403, "InvalidAccessKeyId")
    with pytest.raises(CrsError, match="check the AWS credentials"):
        sweep(s3.url("inbox"))


@pytest.mark.parametrize(
    ("url", "message"),
    [("absent", "inbox does not exist"), (".", "inside one another"), ("s3://absent/in", "bucket does not exist")],
)
def test_an_inbox_that_cannot_be_used_says_so(s3, url, message):
    with pytest.raises(CrsError, match=message):
        sweep(url)


def test_an_archive_and_a_split_file_give_their_tapes_once():
    save("inbox/reels.zip", write.zipped({"a.tap": simulated(seed=1), "v.tap": simulated(spacecraft="voyager1")}))
    for name, part in write.split(simulated(seed=2), 40_000, "b.tap.{:03}").items():
        save(f"inbox/{name}", part)
    box, taken = Inbox("inbox", Files("store").prepare(), Settings(inbox=InboxSettings(settle_seconds=0))), []
    for url in (url for arrival in box.look()[0] for url in box.take_tapes(arrival)):
        taken.append(ingest("store", url).name)
    assert taken == ["b.tap", "a.tap", "v.tap"]
