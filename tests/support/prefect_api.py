import time

import httpx


def eventually(probe, seconds=90, pause=0.2):
    """The first true result of `probe`."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(pause)
    return result


class PrefectApi:
    def __init__(self, url):
        self.url = url
        self.client = httpx.Client(base_url=url, trust_env=False, timeout=60)

    def get(self, path):
        return self._ask("GET", path)

    def post(self, path, **body):
        return self._ask("POST", path, body)

    def _ask(self, method, path, body=None):
        """Prefect answers 503 while its database is locked, and its own clients then ask again."""

        def probe():
            reply = self.client.request(method, path, json=body)
            return reply.status_code != 503 and reply

        return eventually(probe).raise_for_status().json()

    def flow_run(self, run_id):
        return self.get(f"/flow_runs/{run_id}")

    def finished_tasks(self, run_id, count):
        """In the order in which they ran. The server records them a moment late."""

        def probe():
            tasks = self.post("/task_runs/filter", flow_runs={"id": {"any_": [run_id]}}, sort="EXPECTED_START_TIME_ASC")
            return len(tasks) >= count and all(each["end_time"] for each in tasks) and tasks

        return eventually(probe)

    def start(self, deployment, **parameters):
        """What the Run button of Prefect's UI does."""
        found = self.get(f"/deployments/name/{deployment}")
        return self.post(f"/deployments/{found['id']}/create_flow_run", parameters=parameters)["id"]

    def final_state(self, run_id):
        def probe():
            state = self.flow_run(run_id)["state"]
            return state["type"] in ("COMPLETED", "FAILED", "CRASHED", "CANCELLED") and state

        return eventually(probe)
