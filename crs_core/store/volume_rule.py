"""Apply the merge rule to a part of a tape's WORK."""

from functools import cache

import numpy as np

from crs_core.basics import tape_dates
from crs_core.basics.arrays import Array
from crs_core.reduction.format import Facts
from crs_core.store import work
from crs_core.store.contest import Claim, contest, kept
from crs_core.store.files import Files
from crs_core.store.snapshots import Member
from crs_core.store.splice import Tables, select_volumes, splice

Plan = dict[int, list[Member]]
"""For each volume that a tape does not keep alone: whose chapters its files hold, itself first, or none."""


class VolumeRule:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._members: dict[str, Member] = {}
        self._coverage = cache(lambda folder: work.read_coverage(files, self._members[folder]))

    def claims(self, members: list[Member], volumes: Array) -> dict[int, list[Claim]]:
        self._members |= {each.work: each for each in members}
        return contest(((each, self._coverage(each.work)) for each in members), volumes)

    def plan(self, member: Member, index: int, rivals: list[Member]) -> Plan:
        """A volume that tapes share goes into the files of the best of them."""
        contested = self._contested(member, rivals)
        contested = contested[np.isin(contested, self._volumes(member, index))]
        winners = {volume: kept(claims) for volume, claims in self.claims([member, *rivals], contested).items()}
        return {
            volume: each if each[0].sha256 == member.sha256 else []
            for volume, each in sorted(winners.items())
            if [winner.sha256 for winner in each] != [member.sha256]
        }

    def describe(self, plan: Plan) -> Facts:
        return {str(volume): [each.work for each in winners] for volume, winners in plan.items()}

    def rewrite(self, member: Member, index: int, plan: Plan) -> Tables:
        own = np.setdiff1d(self._volumes(member, index), [volume for volume, each in plan.items() if not each])
        if not len(own):
            return {}
        sources = [select_volumes(work.read_part(self._files, member, index), own)]
        partners = {each.work: each for winners in plan.values() for each in winners[1:]}
        for _, partner in sorted(partners.items()):
            shared = [volume for volume, each in plan.items() if partner.work in (w.work for w in each)]
            for part in range(len(partner.parts)):
                if len(wanted := np.intersect1d(self._volumes(partner, part), shared)):
                    sources.append(select_volumes(work.read_part(self._files, partner, part), wanted))
        return splice(sources)

    def outcome(self, member: Member, rivals: list[Member]) -> Facts:
        contests = self.claims([member, *rivals], self._contested(member, rivals)).values()
        results = [(next(c for c in each if c.member.sha256 == member.sha256), each) for each in contests]
        lost = [own.beaten_by.member.name for own, _ in results if own.beaten_by]
        standing = [(own, each) for own, each in results if own.beaten_by is None]
        total = len(self._volumes(member))
        return {
            "volumes_won": total - len(lost),
            "volumes_lost": len(lost),
            "lost_to": {name: lost.count(name) for name in sorted(set(lost))},
            "won_from_another_tape": sum(any(c.beaten_by is own for c in each) for own, each in standing),
            "shared_with_another_tape": sum(len(kept(each)) > 1 for _, each in standing),
        }

    def _volumes(self, member: Member, index: int | None = None) -> Array:
        self._members[member.work] = member
        volumes: Array = np.unique(self._coverage(member.work)["volume"])
        if index is None:
            return volumes
        start, part = tape_dates.volume_start(volumes, member.volume_seconds or 0), member.parts[index]
        within: Array = volumes[(start >= part.start) & (start < part.stop)]
        return within

    def _contested(self, member: Member, rivals: list[Member]) -> Array:
        others = np.concatenate([np.zeros(0, np.int32), *map(self._volumes, rivals)])
        return np.intersect1d(self._volumes(member), others)
