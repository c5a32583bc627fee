"""Take one tape into a new store, and print the seconds that took and this process's most bytes resident."""

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import seconds
from benchmarks.workbench import ingest

if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        print(seconds(lambda: ingest(Path(sys.argv[1]), f"{folder}/store")))
    # getrusage would count the memory of the process that started this one.
    print(int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024)
