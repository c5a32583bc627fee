"""Whose fault a failure in a sweep is, and so whether the tape is taken again."""

import errno
import os
import socket
import sys
from contextlib import suppress

import pytest

import flows.inbox
from crs_core.store import catalog, outputs
from flows.batch import run_one
from tests.support import containers
from tests.support.data import simulated
from tests.support.stores import save, states

SETTINGS = "[inbox]\nsettle_seconds = 0\ntries = 1\n[retries]\ncount = 0\n"


def sweep(more=""):
    config = save("crs.toml", (SETTINGS + more).encode())
    return flows.inbox.sweep_inbox.fn("inbox", "store", str(config)).message


@pytest.fixture(autouse=True)
def tape(prefect):
    return save("inbox/a.tap", simulated())


def typo(patch):
    run = flows.inbox.run_tapes
    patch.setattr(flows.inbox, "run_tapes", lambda *given: (save("crs.toml", b"[trnd]\n"), run(*given))[1])


def full_disk(patch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    patch.setattr(os, "replace", refuse)


def damaged_store(patch):
    def damaged(files, folder):
        raise files.damage(folder, "is damaged")

    patch.setattr(outputs, "read_manifest", damaged)


@pytest.mark.parametrize(("fault", "named"), [(typo, "trnd"), (full_disk, "No space"), (damaged_store, "is damaged")])
def test_a_fault_of_the_environment_uses_up_no_try(fault, named):
    with pytest.MonkeyPatch.context() as patch:
        fault(patch)
        assert named in sweep()
    assert sweep() == "1 done, 0 failed"
    assert states("store") == {"a.tap": "done"}
    assert sweep() == "0 done, 0 failed"


@pytest.mark.parametrize("nested", [False, True])
def test_a_tape_that_needs_libarchive_is_taken_once_that_is_there(tape, nested):
    import libarchive

    with libarchive.file_writer("a.7z", "7zip") as archive:
        archive.add_file_from_memory("a.tap", tape.stat().st_size, tape.read_bytes())
    with open("a.7z", "rb") as file:
        tape.write_bytes(containers.zipped({"a.7z": file.read()}) if nested else file.read())
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "libarchive", None)
        assert "needs the system's libarchive" in sweep()
    assert sweep() == "1 done, 0 failed"


def test_a_tape_that_contradicts_the_settings_waits_for_others(tape):
    tape.write_bytes(simulated(length="6h"))
    assert "contradicts the settings" in sweep("[isee3]\nreadout_lag = 0")
    assert sweep("first_delay_seconds = 1\n[isee3]\nreadout_lag = 0") == "0 done, 0 failed"
    assert sweep() == "1 done, 0 failed"


def test_bad_data_is_not_tried_again_whatever_the_settings(tape):
    tape.write_bytes(b"not a tape")
    assert sweep().startswith("0 done, 1 failed")
    assert sweep("[isee3]\nreadout_lag = 0") == "0 done, 0 failed"


class Killed(BaseException):
    pass


def killed_sweep(tries):
    """a.tap ends the sweep as its run begins, before any other of its batch has started."""

    def run_tapes(requests, jobs):
        if any(each.name == "a.tap" for each in requests):
            raise Killed
        return map(run_one, requests)

    config = save("crs.toml", SETTINGS.replace("tries = 1", f"tries = {tries}").encode())
    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr(flows.inbox, "run_tapes", run_tapes)
        patch.setattr(catalog, "this_process", lambda: (socket.gethostname(), 2**31 - 1))  # no such process
        flows.inbox.sweep_inbox.fn("inbox", "store", str(config), jobs=2)


def test_a_tape_that_kills_its_sweeps_uses_up_no_other_tapes_tries():
    save("inbox/b.tap", simulated("1978-10-01"))
    for _ in range(4):
        killed_sweep(tries=3)
    assert states("store") == {"a.tap": "failed", "b.tap": "done"}


@pytest.mark.parametrize("remedy", ["repair", "rerun --failed"])
def test_a_tape_that_is_given_up_before_it_was_read_is_reported_and_can_be_taken_up(crs, remedy):
    save("inbox/b.tap", simulated("1978-10-01"))
    killed_sweep(tries=1)
    assert sweep() == "0 done, 0 failed"
    assert crs("status", "--check", "--store", "store", expect=1).out.splitlines() == [
        f"{name} failed at verify header: was interrupted: its process is gone" for name in ("a.tap", "b.tap")
    ]
    crs(*remedy.split(), "--store", "store")
    assert states("store") == {"a.tap": "done", "b.tap": "done"}
