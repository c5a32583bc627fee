"""Several processes, and processes that die."""

import os
import signal
import sys
from pathlib import Path

from crs_app.prefect.hosting import free_port
from crs_core import open_store
from tests.support.prefect_api import eventually
from tests.support.processes import running
from tests.support.stores import assert_same, assert_sound, clean_run, contents, overlapping_tapes, states

STORE = "crs-store"
CRS = (sys.executable, "-m", "crs_app")


def in_hand(stages=("extract", "monitor", "analyze", "work")):
    tapes = open_store(STORE).tapes() if Path(STORE, "store.json").exists() else []
    return next((tape for tape in tapes if tape.state == "running" and tape.stage in stages), None)


def stopped_within_a_tape(process):
    """Looks while the process stands still, so that it cannot move on between the look and a kill."""
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    if not (tape := in_hand()):
        process.send_signal(signal.SIGCONT)
    return tape


def test_one_rerun_finishes_a_batch_whose_process_was_killed(crs, prefect):
    tapes = overlapping_tapes(4)
    with running("run", *CRS, "run", *tapes) as process:
        cut_off = eventually(lambda: in_hand() and stopped_within_a_tape(process), pause=0.01)
        process.kill()
    assert states(STORE)[cut_off.name] == "failed"
    assert "was interrupted" in crs("status").out
    crs("rerun", "--failed")
    assert set(states(STORE).values()) == {"done"}
    assert prefect.flow_run(cut_off.flow_run_id)["state_type"] == "CRASHED"
    assert_same(contents(STORE), clean_run(tapes))
    assert_sound(STORE)


def test_jobs_run_in_processes_of_their_own_and_the_batch_outlives_one(crs, prefect):
    tapes = overlapping_tapes(5)
    with running("run", *CRS, "run", "--jobs", 2, *tapes) as process:
        worker = eventually(in_hand, pause=0.01).process[1]
        assert worker != process.pid
        os.kill(worker, signal.SIGKILL)
        assert process.wait(120) == 1
        assert "a worker process died" in process.output()
    assert list(states(STORE).values()).count("done") >= 3
    crs("rerun")
    assert_same(contents(STORE), clean_run(tapes))


def test_a_dask_cluster_finishes_the_batch_when_a_worker_is_killed(prefect):
    from distributed import Client

    tapes, port = overlapping_tapes(6), free_port()
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    worker = (sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads", 1, "--no-nanny", *local)
    with (
        running("scheduler", sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", port, *local),
        running("worker1", *worker) as doomed,
        running("worker2", *worker),
        Client(address, timeout=60, set_as_default=False) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        (victim,) = (name for name, pid in client.run(os.getpid).items() if pid == doomed.pid)
        with running("run", *CRS, "run", "--dask", address, *tapes) as process:
            eventually(lambda: in_hand() and client.processing()[victim], pause=0.01)
            doomed.kill()
            assert process.wait(180) == 0
            assert "Traceback" not in process.output()
        assert len(client.nthreads()) == 1
    assert_same(contents(STORE), clean_run(tapes))
    assert_sound(STORE)
