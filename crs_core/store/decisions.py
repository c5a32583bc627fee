"""What was decided for each tape, as a chain of small records that are never changed.

With the tapes' bytes they are the store's truth. Each holds all that then stood, so the last one is enough.
"""

import re
from collections.abc import Callable
from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from crs_core.basics.errors import StoreError
from crs_core.basics.user_times import now
from crs_core.settings.tape_options import TapeOptions
from crs_core.store.files import Files

Action = Literal["derive", "run", "readmit", "merge", "withdraw", "replace", "rollback", "repair"]
_PATH = re.compile(r"decisions/([0-9a-f]{64})/(\d{6})\.json")


class Reduction(msgspec.Struct, frozen=True):
    """How a tape is reduced. `settings` has dotted keys."""

    options: TapeOptions
    settings: dict[str, Any]


class Merged(msgspec.Struct, frozen=True):
    """The WORK that stands for a tape in the encyclopedia, and how to make it again."""

    reduction: Reduction
    work: str
    snapshot: int


class Decision(msgspec.Struct, frozen=True):
    action: Action
    name: str
    source: str
    asked: Reduction
    """That of the last run, which may have failed and left an earlier one's WORK in."""
    merged: Merged | None = None
    withdrawn: bool = False
    held: bool = False
    """A rollback chose its WORK, so only a run that names it may put in another."""
    replaced_by: str | None = None
    first_snapshot: int | None = None
    other_names: list[str] = []
    time: str = ""

    @property
    def live(self) -> Merged | None:
        return None if self.withdrawn else self.merged

    @property
    def restraint(self) -> str | None:
        """What running the tape would undo."""
        if self.replaced_by:
            return f"was replaced by {self.replaced_by[:12]}"
        if self.withdrawn:
            return "was withdrawn by a rollback" if self.action == "rollback" else "was withdrawn"
        return "was rolled back to earlier WORK" if self.held else None


def chains(files: Files, sha256: str | None = None) -> dict[str, list[str]]:
    """The paths of each tape's decisions, oldest first."""
    found: dict[str, list[str]] = {}
    for path in sorted(files.list(f"decisions/{sha256}" if sha256 else "decisions")):
        if match := _PATH.fullmatch(path):
            found.setdefault(match[1], []).append(path)
    return found


def read(files: Files, path: str) -> Decision:
    return files.decode(path, files.read(path), Decision)


def standing(files: Files, sha256: str) -> Decision | None:
    chain = chains(files, sha256).get(sha256)
    return read(files, chain[-1]) if chain else None


def all_standing(files: Files) -> dict[str, Decision]:
    return {sha256: read(files, chain[-1]) for sha256, chain in chains(files).items()}


def earlier_merge(files: Files, sha256: str, work: str) -> Merged | None:
    for path in chains(files, sha256).get(sha256, [])[::-1]:
        try:
            if (merged := read(files, path).merged) and merged.work == work:
                return merged
        except StoreError:
            continue
    return None


def decide(files: Files, sha256: str, change: Callable[[Decision | None], Decision | None]) -> Decision | None:
    """Record what `change` makes of the standing decision, if it differs. The loser of a race decides again."""
    while True:
        chain = chains(files, sha256).get(sha256, [])
        old = read(files, chain[-1]) if chain else None
        new = change(old)
        if new is None or (old and _substance(new) == _substance(old)):
            return old
        if append(files, sha256, chain, new):
            return new


def amend(files: Files, sha256: str, action: Action, **changes: Any) -> None:
    decide(files, sha256, lambda old: old and replace(old, action=action, **changes))


def append(files: Files, sha256: str, chain: list[str], decision: Decision) -> bool:
    """False if another has followed `chain` first."""
    number = int(chain[-1][-11:-5]) + 1 if chain else 1
    data = msgspec.json.format(msgspec.json.encode(replace(decision, time=now())), indent=1)
    return files.create(f"decisions/{sha256}/{number:06d}.json", data)


def _substance(decision: Decision) -> bytes:
    return msgspec.json.encode(replace(decision, action="run", time=""), order="sorted")
