from itertools import count
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from tests.support.stores import save


class Look:
    def __init__(self, folder):
        self.folder, self.report = folder, (folder / "report.txt").read_text()

    def __getitem__(self, name):
        path = self.folder / f"{name}.parquet"
        return pq.read_table(path).to_pylist() if path.exists() else []

    def column(self, name, column):
        return pq.read_table(self.folder / f"{name}.parquet", columns=[column])[column].to_pylist()


@pytest.fixture
def look(crs):
    numbers = count()

    def run(data, spacecraft="helios1", expect=0):
        folder = Path(f"look{next(numbers)}")
        named = ("--spacecraft", spacecraft) if spacecraft else ()
        result = crs("quicklook", save("tape", data), "-o", folder, *named, expect=expect)
        return result if expect else Look(folder)

    return run
