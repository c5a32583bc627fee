"""Choose the tapes to run again."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress

from crs_core.basics.errors import PassingFault, TapeError
from crs_core.pipeline import against_store, intake
from crs_core.pipeline.intake import Request
from crs_core.pipeline.sources import read_tape
from crs_core.settings.schema import Settings
from crs_core.settings.tape_options import TapeOptions
from crs_core.store import catalog, snapshots
from crs_core.store.catalog import TapeRecord
from crs_core.store.files import Files


def choose(files: Files, settings: Settings, names: Sequence[str], failed: bool, stale: bool) -> list[TapeRecord]:
    """With nothing asked for, the tapes that did not finish."""
    tapes = catalog.load_all(files)
    chosen = [catalog.find(tapes, name) for name in names]
    if failed or not (names or stale):
        chosen += [tape for tape in tapes if tape.state in ("failed", "running")]
    if stale:
        # After a rollback the encyclopedia may hold older WORK than the catalog's record names.
        merged = snapshots.latest(files).values("work")
        chosen += [
            tape
            for tape in tapes
            if tape.state == "done"
            and (against_store.stale_stages(tape, settings) or tape.stages["work"].output not in merged)
        ]
    return list({tape.key: tape for tape in chosen}.values())


def prepare(
    files: Files,
    tapes: Sequence[TapeRecord],
    settings: Settings,
    config: str | None,
    force: bool = False,
    options: TapeOptions | None = None,
) -> list[Request]:
    """A rerun reads the store's own copy, unless a file that was refused has since been replaced."""
    requests, options = list[Request](), options or TapeOptions()
    for tape in tapes:
        replaced = tape.state == "failed" and tape.stage in ("verify", "extract") and _was_replaced(tape, settings)
        sha256 = None if replaced else tape.sha256
        request = Request(tape.source, files.url, tape.name, config, sha256=sha256, force=force)
        request = request.with_options(options if sha256 else options.over(tape.options))
        requests += (own := intake.one_for_each_tape([request], settings.limits))
        intake.enqueue(files, own)
        if tape.sha256 is None and own != [request]:
            catalog.forget(files, tape)
        if replaced:
            catalog.set_state(files, tape, "withdrawn")
    return requests


def _was_replaced(tape: TapeRecord, settings: Settings) -> bool:
    # A tape that has been merged stays in, whatever has become of the file that it came from.
    if tape.sha256 and tape.snapshot is None:
        with suppress(TapeError, PassingFault):
            return hashlib.sha256(read_tape(tape.source, settings.limits)).hexdigest() != tape.sha256
    return False
