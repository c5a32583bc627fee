"""One `crs serve` of the installed wheel, in a folder that has modules named like ours."""

import os
import subprocess
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from crs_app.prefect_server import free_port, is_up
from crs_core import open_store
from tests.support.data import NEW_YEAR, ROUGH, assert_answers, simulated
from tests.support.prefect_api import PrefectApi, eventually
from tests.support.processes import running
from tests.support.stores import save, states

pytestmark = pytest.mark.xdist_group("serve")


@dataclass
class Served:
    folder: Path
    environment: dict
    prefect: PrefectApi

    @property
    def store(self):
        return self.folder / "crs-store"

    def tape(self, name):
        return next(tape for tape in open_store(self.store).tapes() if tape.name == name)


@pytest.fixture(scope="module")
def served(wheel, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("serve"), free_port()
    for decoy in ("tasks.py", "flows.py"):
        (folder / decoy).write_text("raise SystemExit('the decoy was imported')")
    (folder / "crs.toml").write_text('[inbox]\ncron = "* * * * * */5"\nsettle_seconds = 0.5')
    environment = os.environ | wheel | {"PREFECT_HOME": str(folder / "home")}
    del environment["PREFECT_API_URL"]
    api = f"http://127.0.0.1:{port}/api"
    with chdir(folder), running("serve", "crs", "serve", "--prefect-port", port, env=environment) as process:
        prefect = PrefectApi(api)
        eventually(lambda: is_up(api) and prefect.post("/deployments/count") == 3)
        yield Served(folder, environment, prefect)
        process.terminate()
        assert process.wait(60) == 0
        assert "Traceback" not in process.output()
        assert not is_up(api)


def test_a_tape_dropped_into_the_inbox_is_reduced_by_the_schedule(served):
    save(served.folder / "crs-inbox/empty.tap", b"")
    save(served.folder / "crs-inbox" / NEW_YEAR.name, NEW_YEAR.read_bytes())
    eventually(lambda: states(served.store) == {"empty.tap": "failed", NEW_YEAR.name: "done"})
    store = open_store(served.store)
    assert_answers(NEW_YEAR, store.table("isee3", "rates").to_pylist(), store.table("isee3", "events").to_pylist())

    def sweep_messages():
        runs = served.prefect.post("/flow_runs/filter", flows={"name": {"any_": ["sweep-inbox"]}}, sort="END_TIME_DESC")
        return [run["state"]["message"] for run in runs if run["state_type"] in ("COMPLETED", "FAILED")]

    eventually(lambda: (messages := sweep_messages())[0] == "0 done, 0 failed" and "is empty" in "".join(messages))
    assert served.prefect.post("/flow_runs/count", flow_runs={"name": {"any_": ["empty.tap", NEW_YEAR.name]}}) == 2
    inbox = served.prefect.get("/deployments/name/sweep-inbox/inbox")
    served.prefect.client.post(f"/deployments/{inbox['id']}/pause_deployment").raise_for_status()


def test_one_tape_and_a_rerun_can_be_started_as_from_the_ui(served):
    assert "<html" in httpx.get(served.prefect.url.removesuffix("/api"), follow_redirects=True, trust_env=False).text
    first = served.prefect.start("reduce-tape/tape", tape=str(ROUGH))
    assert served.prefect.final_state(first)["type"] == "COMPLETED"
    assert (served.prefect.flow_run(first)["name"], served.tape(ROUGH.name).flow_run_id) == (ROUGH.name, first)
    again = served.prefect.start("rerun-tapes/rerun", tapes=[ROUGH.name])
    assert served.prefect.final_state(again)["message"] == "1 done, 0 failed"
    assert served.tape(ROUGH.name).stages["work"].state == "reused"


def test_run_finds_the_served_prefect_and_a_second_serve_is_refused(served):
    def crs(*arguments):
        command = ["crs", *map(str, arguments)]
        return subprocess.run(command, env=served.environment, cwd=served.folder, capture_output=True, text=True)

    finished = crs("run", save("own.tap", simulated()))
    assert (finished.returncode, "temporary" in finished.stderr) == (0, False)
    assert served.prefect.flow_run(served.tape("own.tap").flow_run_id)["state_type"] == "COMPLETED"
    refused = crs("serve", "--prefect-port", httpx.URL(served.prefect.url).port)
    assert (refused.returncode, "change --prefect-port" in refused.stderr) == (1, True)
