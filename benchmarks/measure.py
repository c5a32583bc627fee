"""Timing, and a figure beside its baseline."""

import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

MEGABYTE = 2**20


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    baseline_name: str
    baseline: float
    most: float | None
    """The greatest ratio that meets the target, if there is one."""
    units: str = "s"

    def row(self) -> str:
        ratio = self.value / self.baseline
        verdict = "" if self.most is None else f"≤ {self.most:.3g}: {'met' if ratio <= self.most else 'MISSED'}"
        cells = [self.name, self._shown(self.value), self.baseline_name, self._shown(self.baseline)]
        return f"| {' | '.join(cells)} | {ratio:.2f} | {verdict} |"

    def _shown(self, value: float) -> str:
        return f"{value:{',.0f' if value >= 100 else '.3g'}} {self.units}"


def peak_bytes() -> int:
    """The most that this process has had resident. getrusage would count the process that started it."""
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def medians(*actions: Callable[[], object], rounds: int = 7) -> list[float]:
    """The actions take turns, so that a busy moment slows all alike. The first round only warms up."""
    times = [[seconds(action) for action in actions] for _ in range(rounds + 1)][1:]
    return [statistics.median(each) for each in zip(*times, strict=True)]
