"""The names that `split`, 7-Zip and their kin give to the parts of a file."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

from crs_core.tapes.bundle import plain_name

_NUMBERED = re.compile(
    r"(?P<stem>.*?)(?P<joint>[._-]?part[._-]?|[._-]|(?<![^/])x|)(?P<digits>[0-9]{1,6})", re.IGNORECASE
)
_LETTERED = re.compile(r"(?P<stem>.*?)(?P<joint>[._-]?part[._-]?|[._-]|(?<![^/])x|)(?P<digits>[a-z]{2})")
_MOST_NAMED = 5


@dataclass(frozen=True)
class Series:
    """Files whose names differ only in a number at the end. Their contents must tell whether they are parts."""

    whole: str
    """The name of the file that they would make."""
    prefix: str
    width: int
    lettered: bool
    names: dict[int, str]

    def name_of(self, number: int) -> str:
        letters = chr(ord("a") + number // 26) + chr(ord("a") + number % 26)
        return self.prefix + (letters if self.lettered else str(number).zfill(self.width))

    def missing(self) -> str:
        """The names that the series skips, or nothing. It may start from 0 or from 1."""
        first = 0 if self.lettered else 1
        absent = [self.name_of(n) for n in range(first, max(self.names)) if n not in self.names]
        more = f" and {len(absent) - _MOST_NAMED:,} more" if len(absent) > _MOST_NAMED else ""
        return ", ".join(name.rpartition("/")[2] for name in absent[:_MOST_NAMED]) + more

    def runs(self) -> list[list[str]]:
        """The stretches in which no part is missing."""
        numbers = list(self.names)
        cuts = [0, *(n + 1 for n, (a, b) in enumerate(pairwise(numbers)) if b != a + 1), len(numbers)]
        return [[self.names[number] for number in numbers[a:b]] for a, b in pairwise(cuts)]


def series_among(names: Iterable[str]) -> list[Series]:
    found: dict[tuple[str, str, bool], dict[int, tuple[str, int]]] = defaultdict(dict)
    for name in names:
        if match := _NUMBERED.fullmatch(plain_name(name)):
            number = int(match["digits"])
        elif match := _LETTERED.fullmatch(plain_name(name)):
            number = (ord(match["digits"][0]) - ord("a")) * 26 + ord(match["digits"][1]) - ord("a")
        else:
            continue
        lettered = match.re is _LETTERED
        found[match["stem"], match["joint"], lettered].setdefault(number, (name, len(match["digits"])))
    return [
        Series(
            stem if stem.rpartition("/")[2] else f"{stem}joined",
            stem + joint,
            min(width for _, width in parts.values()),
            lettered,
            {number: name for number, (name, _) in sorted(parts.items())},
        )
        for (stem, joint, lettered), parts in found.items()
        # Any two endings, such as .gz and .xz, would make a lettered series.
        if len(parts) > 1 and not (lettered and min(parts) > 1)
    ]
