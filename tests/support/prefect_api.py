import time

import httpx


def eventually(probe, seconds=90):
    """The first true result of `probe`."""
    deadline = time.monotonic() + seconds
    while not (result := probe()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.2)
    return result


class PrefectApi:
    def __init__(self, url):
        self.url = url
        self.client = httpx.Client(base_url=url, trust_env=False, timeout=60)

    def get(self, path):
        return self.client.get(path).raise_for_status().json()

    def post(self, path, **body):
        return self.client.post(path, json=body).raise_for_status().json()

    def flow_run(self, run_id):
        return self.get(f"/flow_runs/{run_id}")

    def finished_tasks(self, run_id, count):
        """In the order in which they ran. The server records them a moment late."""

        def probe():
            tasks = self.post("/task_runs/filter", flow_runs={"id": {"any_": [run_id]}}, sort="EXPECTED_START_TIME_ASC")
            return len(tasks) >= count and all(each["end_time"] for each in tasks) and tasks

        return eventually(probe)
