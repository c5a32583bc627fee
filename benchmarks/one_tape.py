"""Take one tape into a new store, and print the seconds that took and this process's most bytes resident."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import peak_bytes, seconds
from benchmarks.workbench import ingest

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        print(seconds(lambda: ingest(Path(sys.argv[1]), f"{folder}/store")))
    print(peak_bytes())
