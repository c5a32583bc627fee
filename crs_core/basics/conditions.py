"""A user's conditions on columns, such as `sector=0-3,7,guard!=G3`."""

import re
from dataclasses import dataclass

from crs_core.basics.errors import UsageError

_TERM = re.compile(r"(?:([^=!]+?)\s*(!?=)\s*)?([^=!]+)")
_RANGE = re.compile(r"([0-9]{1,12})(?:\s*-\s*([0-9]{1,12}))?")


@dataclass(frozen=True)
class Condition:
    """The column has one of the values or, if `negated`, some other. The name is in lower case."""

    name: str
    negated: bool
    values: list[str]

    def ranges(self) -> list[tuple[int, int]]:
        """Each value as its first and last whole number."""
        found = []
        for value in self.values:
            if not (match := _RANGE.fullmatch(value)) or int(match[1]) > int(match[2] or match[1]):
                raise UsageError(f"{self.name} takes a whole number or a rising range such as 2-5, not {value!r}")
            found.append((int(match[1]), int(match[2] or match[1])))
        return found


def parse_conditions(text: str, example: str) -> list[Condition]:
    """A value with no name before it is one more for the last name."""
    found: list[Condition] = []
    for term in text.split(","):
        if not (match := _TERM.fullmatch(term.strip())) or not (match[1] or found):
            raise UsageError(f"{text!r} is not a list of NAME=VALUE, such as {example}")
        if match[1]:
            found.append(Condition(match[1].lower(), match[2] == "!=", []))
        found[-1].values.append(match[3])
    return found
