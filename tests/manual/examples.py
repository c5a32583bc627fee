"""Which of the manual's examples cannot run in a test, and why. All others must run."""

import re
import shlex

NOT_RUN = {
    r"^(make|pip|source|python -m benchmarks) ": "installs, or runs the tests or the benchmarks",
    r"^crs demo": "starts Prefect; tests/integration runs it",
    r"^crs serve": "serves until it is stopped",
    r"s3://": "needs a bucket",
    r"^(cd deploy|prefect )": "needs a Prefect server or Docker",
    r"^docker |> \.env": "needs Docker",
    r"^\*/\d+ \* ": "is a line for cron",
    r"^from hapiclient ": "needs a live server",
    r"^import .*pyspedas": "pyspedas is no dependency",
}
"""Each pattern is tried on a line of shell, or on a whole block of Python."""


def is_run(example):
    return not any(re.search(pattern, example, re.MULTILINE) for pattern in NOT_RUN)


def crs_arguments(line):
    """What a line gives to `crs`, up to any redirection. None if it does not call `crs`."""
    call = re.search(r"(?:^|/bin/)crs (.*?)(?: >.*)?$", line)
    return shlex.split(call[1], comments=True) if call else None
