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
from crs_core.store import catalog, decisions, derivation
from crs_core.store.catalog import TapeRecord
from crs_core.store.files import Files


def choose(files: Files, settings: Settings, names: Sequence[str], failed: bool, stale: bool) -> list[TapeRecord]:
    """With nothing asked for, the tapes that did not finish. Only a name undoes a withdrawal or a rollback."""
    tapes = catalog.require_readable(catalog.load_all(files))
    named = [catalog.find(tapes, name) for name in names]
    found = [tape for tape in tapes if tape.state in ("failed", "running")] if failed or not (names or stale) else []
    if stale:
        found += [tape for tape in tapes if tape.state == "done" and against_store.stale_stages(tape, settings)]
    restrained = restraints(files, settings, found)
    return list({tape.key: tape for tape in named + [each for each in found if each.key not in restrained]}.values())


def restraints(files: Files, settings: Settings, tapes: Sequence[TapeRecord]) -> dict[str, str]:
    """By key, the decision that running each of these tapes would undo."""
    hashes = {tape.key: _hash_to_run(tape, settings) for tape in tapes}
    standing = {sha256: decisions.standing(files, sha256) for sha256 in hashes.values() if sha256}
    undecided = {sha256 for sha256, decision in standing.items() if decision is None and catalog.load(files, sha256)}
    standing |= derivation.derive(files, settings, undecided) if undecided else {}
    found = {key: standing.get(sha256 or "") for key, sha256 in hashes.items()}
    return {key: decision.restraint for key, decision in found.items() if decision and decision.restraint}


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
    derivation.derive_once(files, settings)
    for tape in catalog.require_readable(list(tapes)):
        replaced = tape.sha256 is not None and _hash_to_run(tape, settings) != tape.sha256
        sha256 = None if replaced else tape.sha256
        request = Request(tape.source, files.url, tape.name, config, sha256=sha256, force=force)
        request = request.with_options(options if sha256 else options.over(tape.options))
        requests += (own := intake.one_for_each_tape([request], settings.limits))
        intake.enqueue(files, own)
        if tape.sha256 is None and own != [request]:
            catalog.forget(files, tape)
        if replaced:
            decisions.amend(files, tape.key, "replace", withdrawn=True)
            catalog.set_state(files, tape, "withdrawn")
    return requests


def _hash_to_run(tape: TapeRecord, settings: Settings) -> str | None:
    # A tape that has been merged stays in, whatever has become of the file that it came from.
    refused = tape.state == "failed" and tape.stage in ("verify", "extract") and tape.snapshot is None
    if refused or tape.sha256 is None:
        with suppress(TapeError, PassingFault):
            return hashlib.sha256(read_tape(tape.source, settings.limits)).hexdigest()
    return tape.sha256
