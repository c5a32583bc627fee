"""The merge rule: which tapes are kept in a volume that several of them reach."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from crs_core.basics.arrays import Columns
from crs_core.reduction.timeline import spans_overlap
from crs_core.store.snapshots import Member


@dataclass
class Claim:
    """What one tape offers for one volume."""

    member: Member
    dqsum: int = 0
    spans: list[tuple[int, int]] = field(default_factory=list)
    beaten_by: "Claim | None" = None

    @property
    def rank(self) -> tuple[int, str, str]:
        return self.dqsum, self.member.name, self.member.sha256

    def overlaps(self, other: "Claim") -> bool:
        return any(spans_overlap(own, theirs) for own in self.spans for theirs in other.spans)

    def reason(self, claims: list["Claim"]) -> str:
        winner = self.beaten_by
        if winner is None:
            beaten = [claim.member.name for claim in claims if claim.beaten_by is self]
            alone = "no better tape that is kept overlaps it" if len(claims) > 1 else "no other tape has this volume"
            return f"it ranks above {', '.join(beaten)}, which it overlaps" if beaten else alone
        if winner.dqsum != self.dqsum:
            why = f"has the greater quality sum ({winner.dqsum:,} against {self.dqsum:,})"
        elif winner.member.name != self.member.name:
            why = "has the same quality sum and the later name"
        else:
            why = "has the same quality sum and name, and the greater hash"
        return f"it overlaps {winner.member.name}, which {why}"


def contest(coverage: Iterable[tuple[Member, Columns]], volumes: np.ndarray) -> dict[int, list[Claim]]:
    """Each volume's claims from best to worst. A claim stands unless a better one that stands overlaps it."""
    claims: dict[int, dict[str, Claim]] = defaultdict(dict)
    for member, chapters in coverage:
        wanted = np.isin(chapters["volume"], volumes)
        rows = (chapters[name][wanted].tolist() for name in ("volume", "start", "stop", "dqsum"))
        for volume, start, stop, dqsum in zip(*rows, strict=True):
            claim = claims[volume].setdefault(member.sha256, Claim(member))
            claim.dqsum += dqsum
            claim.spans.append((start, stop))
    ranked = {volume: sorted(each.values(), key=lambda c: c.rank, reverse=True) for volume, each in claims.items()}
    for order in ranked.values():
        for index, claim in enumerate(order):
            standing = (better for better in order[:index] if better.beaten_by is None)
            claim.beaten_by = next((better for better in standing if better.overlaps(claim)), None)
    return ranked


def kept(claims: list[Claim]) -> list[Member]:
    return [claim.member for claim in claims if claim.beaten_by is None]
