"""The catalog: one small record for each tape, with its outcome and where its outputs are."""

import hashlib
import os
import socket
from typing import Literal

import msgspec

from crs_core.basics.errors import StoreError
from crs_core.basics.locations import name_of
from crs_core.basics.text import counted
from crs_core.basics.user_times import now
from crs_core.settings.tape_options import TapeOptions
from crs_core.store.files import Files

STAGE_TITLES = {
    "verify": "verify header",
    "extract": "extract frames",
    "monitor": "monitor",
    "analyze": "analyze",
    "work": "write WORK",
    "merge": "merge ENCY",
    "catalog": "update catalog",
}
State = Literal["running", "done", "failed", "withdrawn"]
INTERRUPTED = "was interrupted: its process is gone"
_SHORTEST_HASH = 6


class StageRecord(msgspec.Struct):
    state: Literal["running", "done", "reused", "failed"]
    started: str
    attempts: int = 1
    seconds: float | None = None
    output: str | None = None


class TapeRecord(msgspec.Struct):
    name: str
    source: str
    sha256: str | None = None
    """None until the tape's bytes have been read."""
    state: State = "running"
    stage: str = "verify"
    error: str | None = None
    error_can_pass: bool = False
    size: int | None = None
    format: str | None = None
    spacecraft: str | None = None
    simulated: bool = False
    start: str | None = None
    stop: str | None = None
    warnings: int = 0
    snapshot: int | None = None
    flow_run_id: str | None = None
    updated: str | None = None
    other_names: list[str] = []
    options: TapeOptions = TapeOptions()
    stages: dict[str, StageRecord] = {}
    process: tuple[str, int] | None = None
    """The host and the process that have it in hand while it runs."""

    @property
    def key(self) -> str:
        return self.sha256 or pending_key(self.source)

    def note(self) -> str:
        if self.state == "failed":
            return f"{STAGE_TITLES[self.stage]}: {self.error}"
        if self.state == "running":
            return STAGE_TITLES[self.stage] if self.stages else "waiting"
        notes = ["simulated"] * self.simulated + [counted(self.warnings, "warning")] * bool(self.warnings)
        return ", ".join(notes)


def pending_key(source: str) -> str:
    return f"pending-{hashlib.sha256(source.encode()).hexdigest()[:32]}"


def new_record(source: str, options: TapeOptions) -> TapeRecord:
    return TapeRecord(name_of(source), source, options=options, process=this_process())


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def tape_path(sha256: str) -> str:
    return f"tapes/{sha256}"


def stored_bytes(files: Files, sha256: str) -> bytes:
    data = files.read(tape_path(sha256))
    if hashlib.sha256(data).hexdigest() != sha256:
        raise files.damage(tape_path(sha256), "no longer has its SHA-256")
    return data


def report_path(sha256: str) -> str:
    return f"reports/{sha256}.json"


def save(files: Files, record: TapeRecord) -> None:
    files.write_json(_path(record.key), record)


def set_state(files: Files, record: TapeRecord, state: State) -> None:
    record.state, record.process, record.updated = state, None, now()
    save(files, record)


def forget(files: Files, record: TapeRecord) -> None:
    files.delete(_path(record.key))


def load(files: Files, key: str) -> TapeRecord | None:
    data = files.read_if_present(_path(key))
    return None if data is None else _decode(files, _path(key), data)


def load_all(files: Files) -> list[TapeRecord]:
    paths = [path for path in files.list("catalog") if path.endswith(".json") and "/." not in path]
    found = zip(paths, files.read_many(paths), strict=True)
    records = [_decode_or_flag(files, path, data) for path, data in found if data is not None]
    return sorted(records, key=lambda record: (record.name, record.key))


def find(records: list[TapeRecord], wanted: str) -> TapeRecord:
    """By name, by the path that it came from, or by the start of its SHA-256."""
    for matches in (
        lambda record: wanted in (record.key, record.source, record.name),
        lambda record: len(wanted) >= _SHORTEST_HASH and record.key.startswith(wanted.lower()),
        lambda record: record.source == os.path.abspath(wanted),
        lambda record: os.path.basename(wanted.rstrip("/")) in (record.name, *record.other_names),
    ):
        found = list(filter(matches, records))
        if len(found) == 1:
            return found[0]
        if found:
            choices = ", ".join(f"{each.key[:12]} ({each.state})" for each in found)
            raise StoreError(f"{wanted}: {len(found)} tapes match; name one by its hash: {choices}")
    raise StoreError(f"{wanted}: no such tape is in the store; `crs status` lists them")


def _path(key: str) -> str:
    return f"catalog/{key}.json"


def _decode(files: Files, path: str, data: bytes) -> TapeRecord:
    record = files.decode(path, data, TapeRecord)
    if record.state == "running" and record.process and _has_died(*record.process):
        record.state, record.error_can_pass = "failed", True
        record.error = INTERRUPTED
        if record.stage in record.stages:
            record.stages[record.stage].state = "failed"
    return record


def _decode_or_flag(files: Files, path: str, data: bytes) -> TapeRecord:
    """One damaged record must not hide the others."""
    try:
        return _decode(files, path, data)
    except StoreError as error:
        key = path.removeprefix("catalog/").removesuffix(".json")
        return TapeRecord(key[:12], "", key, "failed", error=str(error))


def _has_died(host: str, pid: int) -> bool:
    """Known only for this machine's processes."""
    if host != socket.gethostname() or os.name != "posix":
        return False
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass
    return False
