"""A listing of a store, a tape's folder or an inbox holds every file and nothing else, or it fails."""

import errno
import os
from pathlib import Path

import pytest

from crs_core.basics.errors import CrsError, PassingFault, TapeError
from crs_core.settings.schema import Limits
from crs_core.store import snapshots
from crs_core.store.files import Files
from crs_core.tapes.source import read_source
from crs_core.upkeep import garbage
from tests.support.data import NEW_YEAR
from tests.support.stores import ingest, save, sweep


@pytest.fixture
def unreadable(monkeypatch):
    """File modes would not do: they do not stop root."""
    scandir, faults = os.scandir, {}

    def refusing(path):
        if code := faults.get(str(path)):
            raise OSError(code, os.strerror(code), path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    return lambda folder, code=errno.EACCES: faults.update({os.path.abspath(folder): code})


def test_a_folder_that_appears_on_s3_while_it_is_listed_is_no_file(s3):
    # After an empty listing, s3fs asks whether the folder's name is that of a file.
    def another_writer_gets_in(method, path):
        if method == "HEAD" and path.endswith("/snapshots"):
            s3.put("store/snapshots/00000001.parquet", b"first")

    s3.fault = another_writer_gets_in
    files = Files(s3.url("store"))
    assert files.list("snapshots") == {}
    assert snapshots.numbers(files) == [1]


def test_the_empty_objects_that_consoles_make_for_folders_are_no_files(s3):
    for key, data in {"store/tapes/": b"", "store/tapes/a/": b"", "store/tapes/a/b": b"abc"}.items():
        s3.put(key, data)
    assert {path: entry.size for path, entry in Files(s3.url("store")).list("tapes").items()} == {"tapes/a/b": 3}


def test_a_file_where_a_folder_should_be_is_named():
    save("store/catalog", b"")
    with pytest.raises(CrsError, match="store/catalog: Not a directory"):
        Files("store").list("catalog")


@pytest.mark.parametrize(("code", "raised"), [(errno.EACCES, CrsError), (errno.EIO, PassingFault)])
def test_gc_deletes_nothing_when_the_catalog_cannot_be_listed(unreadable, code, raised):
    ingest("store", NEW_YEAR)
    before = set(Path("store").rglob("*"))
    unreadable("store/catalog", code)
    with pytest.raises(raised, match=f"store/catalog: {os.strerror(code)}"):
        garbage.collect(Files("store"), 1, 0, dry_run=False)
    assert all(path.exists() for path in before)


def test_a_tape_is_not_read_without_a_part_that_cannot_be_listed(unreadable):
    for name in ("reel/f1", "reel/more/f2", "reel/.Trashes/old"):
        save(name, b"bytes")
    whole = read_source("reel", Limits())
    unreadable("reel/.Trashes")
    assert read_source("reel", Limits()) == whole
    unreadable("reel/more")
    with pytest.raises(TapeError, match="reel/more: Permission denied"):
        read_source("reel", Limits())


@pytest.mark.parametrize("make", [os.mkfifo, lambda path: os.symlink("gone", path), lambda path: os.symlink(".", path)])
def test_what_is_no_file_in_a_tapes_folder_is_named(make):
    save("reel/f1", b"bytes")
    make("reel/f2")
    with pytest.raises(TapeError, match="holds f2, which is not a file"):
        read_source("reel", Limits())


def test_a_folder_that_cannot_be_read_is_taken_from_the_inbox_so_that_it_fails_alone(unreadable):
    for name in ("a.tap", "locked/f1", "lost+found/1"):
        save(f"inbox/{name}", b"bytes")
    unreadable("inbox/locked")
    unreadable("inbox/lost+found")
    assert sweep() == ["a.tap", "locked"]
    assert sweep() == []
    unreadable("inbox/locked", code=None)
    assert sweep() == ["locked"]
    unreadable("inbox")
    with pytest.raises(CrsError, match="inbox: Permission denied"):
        sweep()


def test_a_link_in_the_inbox_changes_with_its_file():
    tape = save("elsewhere/a.tap", b"half")
    Path("inbox").mkdir()
    Path("inbox/a.tap").symlink_to(tape)
    assert sweep() == ["a.tap"]
    tape.write_bytes(b"half and half")
    assert sweep() == ["a.tap"]
