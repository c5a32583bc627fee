"""From a volume back to the tapes, the records, the settings and the code that made it."""

import numpy as np

from crs_core import dates, tables
from crs_core.errors import CrsError
from crs_core.stage import Facts
from crs_core.store import outputs, work
from crs_core.store.contest import Claim
from crs_core.store.files import Files
from crs_core.store.reader import Store
from crs_core.store.volume_rule import VolumeRule
from crs_core.times import iso


def provenance(store: Store, spacecraft: str, time: int) -> Facts:
    store.schema(spacecraft, "volumes")
    seconds, snapshot = store.volume_seconds(spacecraft) or 900, store.snapshot
    volume = dates.volume_of(np.array([time]), seconds)
    start = int(dates.volume_start(volume, seconds)[0])
    stop = start + seconds * 1000
    members = snapshot.members(start, stop, spacecraft=spacecraft, collection=work.ENCY)
    claims = VolumeRule(store.storage).claims(members, volume).get(int(volume[0]))
    if not claims:
        raise CrsError(f"snapshot {snapshot.number} has no {spacecraft} volume at {iso(time)}")
    parts = [part for member in members for part in member.parts if part.start <= start < part.stop]
    return {
        "spacecraft": spacecraft,
        "volume": int(volume[0]),
        "start": iso(start),
        "stop": iso(stop),
        "snapshot": snapshot.number,
        "files": [store.storage.url_of(path) for part in parts for path in part.files],
        "tapes": [_tape(store.storage, claim, claims, int(volume[0]), start) for claim in claims],
    }


def _tape(files: Files, claim: Claim, claims: list[Claim], volume: int, start: int) -> Facts:
    member = claim.member
    index = next(n for n, part in enumerate(member.parts) if part.start <= start < part.stop)
    paths = dict(zip(member.parts[index].tables, work.own_files(member, index), strict=True))
    made = outputs.read_manifest(files, member.work)
    manifests = [*(outputs.read_manifest(files, folder) for folder in made.recipe.inputs), made]
    return {
        "name": member.name,
        "sha256": member.sha256,
        "kept": claim.beaten_by is None,
        "reason": claim.reason(claims),
        "dqsum": claim.dqsum,
        "covers": [f"{iso(begin)} to {iso(end)}" for begin, end in claim.spans],
        "records": _records(files, paths["blocks"], volume) if "blocks" in paths else [],
        "merged_in_snapshot": member.merged_in,
        "work_files": [files.url_of(path) for path in paths.values()],
        "stages": [
            {
                "stage": each.recipe.stage,
                "version": each.recipe.version,
                "settings": each.recipe.settings,
                "code_version": each.code_version,
                "flow_run_id": each.flow_run_id,
                "created": each.created,
                "output": files.url_of(each.recipe.folder),
            }
            for each in manifests
        ],
    }


def _records(files: Files, path: str, volume: int) -> list[Facts]:
    blocks = tables.unpack(outputs.read_table(files, path, ["volume", "file", "record", "byte"]))
    spans = []
    for file in np.unique(blocks["file"][blocks["volume"] == volume]).tolist():
        rows = (blocks["volume"] == volume) & (blocks["file"] == file)
        record, byte = blocks["record"][rows], blocks["byte"][rows]
        spans.append({"file": file, "first": int(record.min()), "last": int(record.max()), "byte": int(byte.min())})
    return spans
