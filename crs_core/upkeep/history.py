"""List the snapshots, go back to one, or take a tape out. Each change is a new snapshot, so it can be undone."""

from crs_core.reduction.format import Facts
from crs_core.store import catalog, snapshots, turns
from crs_core.store.catalog import TapeRecord
from crs_core.store.files import Files
from crs_core.store.merge import Merger
from crs_core.store.snapshots import Commit, Snapshot


def history(files: Files, limit: int | None = None) -> list[Facts]:
    """Newest first."""
    oldest = snapshots.oldest_kept(files)
    entries = []
    for number in snapshots.numbers(files)[::-1][:limit]:
        snapshot = snapshots.read(files, number)
        commit = snapshot.commit or Commit("", "")
        entries.append(
            {
                "snapshot": number,
                "time": commit.time,
                "action": commit.action,
                "subject": commit.subject,
                "tapes": len(snapshot.rows),
                "readable": number >= oldest,
                "flow_run_id": commit.flow_run_id,
                "code_version": commit.code_version,
            }
        )
    return entries


def withdraw(files: Files, tape: TapeRecord) -> Snapshot:
    """The tape's bytes stay in the store, and the encyclopedia becomes what the others would have given."""
    if tape.sha256 is None:
        catalog.forget(files, tape)
        return snapshots.latest(files)
    snapshot = Merger(files).remove(tape.sha256, tape.name)
    catalog.set_state(files, tape, "withdrawn")
    return snapshot


def rollback(files: Files, number: int) -> tuple[Snapshot, list[TapeRecord]]:
    """Make the encyclopedia what it was at a snapshot. Returns the new one, and the tapes whose state changed."""
    with turns.to_commit(files):
        target = snapshots.as_of(files, number)
        commit = Commit("rollback", f"to snapshot {number}")
        snapshot = snapshots.advance(files, lambda base: None if base.rows.equals(target.rows) else target, commit)
    changed = out_of_step(snapshot, catalog.load_all(files))
    for tape in changed:
        catalog.set_state(files, tape, "withdrawn" if tape.state == "done" else "done")
    return snapshot, changed


def out_of_step(snapshot: Snapshot, tapes: list[TapeRecord]) -> list[TapeRecord]:
    """Tapes that the catalog calls done and the snapshot lacks, or calls withdrawn and the snapshot holds."""
    merged = snapshot.values("sha256")
    return [tape for tape in tapes if tape.state == ("withdrawn" if tape.sha256 in merged else "done")]
