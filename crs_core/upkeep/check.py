"""Check every hash and every reference in a store."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from crs_core.basics.errors import StoreError
from crs_core.store import catalog, outputs, snapshots
from crs_core.store.catalog import TapeRecord
from crs_core.store.files import Files
from crs_core.store.report import load_report
from crs_core.upkeep.history import out_of_step


class StoreCheck:
    def __init__(self, files: Files) -> None:
        self._files = files
        self.problems: list[str] = []
        self.files_hashed = 0
        self._owners: dict[str, str] = {}
        self._listed: dict[str, set[str]] = defaultdict(set)

    def run(self) -> list[str]:
        tapes = catalog.load_all(self._files)
        self._check_tapes(tapes)
        self._check_snapshots(tapes)
        checked: set[str] = set()
        while waiting := sorted(self._owners.keys() - checked):
            for folder in waiting:
                self._check_output(folder)
            checked.update(waiting)
        return self.problems

    def _check_tapes(self, tapes: list[TapeRecord]) -> None:
        sources = {catalog.tape_path(tape.sha256): tape.source for tape in tapes if tape.sha256}
        for path in sorted({*sources, *self._files.list("tapes")}):
            remedy = f"`crs run --force` the original ({sources.get(path) or 'its path is unknown'})"
            self._check_hash(path, path.removeprefix("tapes/"), remedy)
        for tape in tapes:
            with self._noting("delete it and run the tape again"):
                catalog.load(self._files, tape.key)
            if tape.state == "done":
                self._owners |= {stage.output: tape.key for stage in tape.stages.values() if stage.output}
                with self._noting(_rerun(tape.key)):
                    if load_report(self._files, tape) is None:
                        raise self._files.damage(catalog.report_path(tape.key), "is missing")

    def _check_snapshots(self, tapes: list[TapeRecord]) -> None:
        oldest = snapshots.oldest_kept(self._files)
        for number in range(1, max(snapshots.numbers(self._files), default=0) + 1):
            with self._noting("restore it from a backup"):
                snapshot = snapshots.read(self._files, number)
                for sha256, paths in snapshot.references() if number >= oldest else ():
                    for path in paths:
                        self._owners[outputs.folder_of(path)] = sha256
                        self._listed[outputs.folder_of(path)].add(path)
        with self._noting("restore it from a backup"):
            latest = snapshots.latest(self._files)
            for tape in out_of_step(latest, tapes):
                self.problems.append(
                    f"{tape.name} is {tape.state} in the catalog, and snapshot {latest.number} disagrees; "
                    f"`crs rerun {tape.key[:12]}` puts it in, and `crs withdraw {tape.key[:12]}` takes it out"
                )
            for sha256 in latest.values("sha256") - {tape.sha256 for tape in tapes}:
                self.problems.append(f"tape {sha256} is merged but not in the catalog; run it again")

    def _check_output(self, folder: str) -> None:
        remedy = _rerun(self._owners[folder])
        with self._noting(remedy):
            manifest = outputs.read_manifest(self._files, folder)
            if manifest.recipe.folder != folder:
                raise self._files.damage(f"{folder}/{outputs.MANIFEST}", "does not match its fingerprint")
            if manifest.recipe.stage == "work":
                self._owners |= dict.fromkeys(manifest.recipe.inputs, self._owners[folder])
            hashes = {outputs.table_path(folder, name): each.sha256 for name, each in manifest.tables.items()}
            for path in self._listed[folder] - {folder, *hashes}:
                self.problems.append(f"{path} is in a snapshot but not in its manifest; {remedy}")
            for path, sha256 in hashes.items():
                self._check_hash(path, sha256, remedy)

    def _check_hash(self, path: str, sha256: str, remedy: str) -> None:
        with self._noting(remedy):
            self.files_hashed += 1
            if hashlib.sha256(self._files.read(path)).hexdigest() != sha256:
                raise self._files.damage(path, "does not have its recorded SHA-256")

    @contextmanager
    def _noting(self, remedy: str) -> Iterator[None]:
        try:
            yield
        except StoreError as error:
            problem = f"{str(error).rpartition(';')[0]}; {remedy}"
            if problem not in self.problems:
                self.problems.append(problem)


def _rerun(key: str) -> str:
    return f"`crs rerun --force {key[:12]}` makes it again"
