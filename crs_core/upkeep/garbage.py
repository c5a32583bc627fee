"""Find and delete the files that nothing needs. Tapes' bytes, reports and snapshots are never among them."""

import re
import time

from crs_core.basics.user_times import MS_PER_DAY, to_ms
from crs_core.pipeline import against_store
from crs_core.settings.schema import Settings
from crs_core.store import catalog, outputs, snapshots
from crs_core.store.files import SCRATCH, Files

# Only what crs itself names: the store's folder may hold the user's own files too.
_OUTPUT = re.compile(rf"(?:stages/\w+|work|ency|{SCRATCH})/[0-9a-f]{{32}}(?=/|$)")


def first_snapshot_to_keep(files: Files, count: int | None, days: int) -> int:
    """The last `count`, or else all that were the latest at some time in the last `days`."""
    number, oldest = snapshots.latest(files).number, snapshots.oldest_kept(files)
    if count is not None:
        return max(number - count + 1, oldest)
    since = time.time() * 1000 - days * MS_PER_DAY
    while number > oldest and (commit := snapshots.read(files, number).commit) and to_ms(commit.time) > since:
        number -= 1
    return max(number, oldest)


def needed_by_snapshots(files: Files, first: int) -> set[str]:
    """The folders that the snapshots from `first` on list, and those that their WORK was made from."""
    folders: set[str] = set()
    for number in range(first, snapshots.latest(files).number + 1):
        paths = {path for _, each in snapshots.read(files, number).references() for path in each}
        folders.update(map(outputs.folder_of, paths))
    works = [f"{folder}/{outputs.MANIFEST}" for folder in folders if folder.startswith("work/")]
    for path, data in zip(works, files.read_many(works), strict=True):
        folders.update(files.decode(path, data, outputs.Manifest).recipe.inputs if data else ())
    return folders


def collect(files: Files, keep_from: int, min_age_seconds: float, dry_run: bool) -> dict[str, int]:
    """The size of each file that is deleted, or would be."""
    # The order matters. Whatever is written after the listing is safe, and whatever was written
    # before it is named by the catalog or by a snapshot by the time that those are read.
    listing = {path: entry for top in ("stages", "work", "ency", SCRATCH) for path, entry in files.list(top).items()}
    tapes = [tape for tape in catalog.load_all(files) if tape.state != "withdrawn"]
    if not dry_run and keep_from > snapshots.oldest_kept(files):
        snapshots.expire_before(files, keep_from)
    needed = needed_by_snapshots(files, keep_from)
    for tape in tapes:
        needed.add(against_store.recipes(tape, Settings())["verify"].folder)
        needed.update(stage.output for stage in tape.stages.values() if stage.output)
    # What a running merge or write is making has no name anywhere yet.
    busy = ("ency/", f"{SCRATCH}/") if any(tape.state == "running" for tape in tapes) else ()
    old_enough = time.time() - min_age_seconds
    folder_of = {path: match[0] for path in listing if (match := _OUTPUT.match(path)) and not path.startswith(busy)}
    needed.update(folder for path, folder in folder_of.items() if listing[path].modified > old_enough)
    sizes = {path: listing[path].size for path, folder in sorted(folder_of.items()) if folder not in needed}
    if not dry_run:
        for path in sorted(sizes, key=lambda each: not each.endswith(outputs.MANIFEST)):
            files.delete(path)
        files.prune({folder_of[path] for path in sizes})
    return sizes
