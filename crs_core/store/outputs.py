"""A stage's output: a folder of Parquet files named by a fingerprint, and a manifest written last."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import pyarrow as pa

from crs_core.basics import parquet
from crs_core.basics.user_times import now
from crs_core.reduction.format import Product
from crs_core.reduction.long_tables import as_held, pieces
from crs_core.store.files import Files
from crs_core.tapes.findings import Findings
from crs_core.version import code_version

MANIFEST = "manifest.json"
DROPPED = "dropped.json"


class Recipe(msgspec.Struct, frozen=True):
    """All that an output depends on. The same recipe always gives the same folder."""

    stage: str
    version: int
    inputs: list[str]
    settings: dict[str, Any] = {}

    @property
    def folder(self) -> str:
        fingerprint = hashlib.sha256(msgspec.json.encode(self, order="sorted")).hexdigest()[:32]
        parent = self.stage if self.stage in ("work", "ency") else f"stages/{self.stage}"
        return f"{parent}/{fingerprint}"

    def input_from(self, stage: str) -> str | None:
        return next((folder for folder in self.inputs if folder.startswith(f"stages/{stage}/")), None)


class StoredFile(msgspec.Struct):
    sha256: str
    size: int
    rows: int


class Manifest(msgspec.Struct):
    recipe: Recipe
    tables: dict[str, StoredFile]
    facts: dict[str, Any]
    findings: Findings
    code_version: str
    flow_run_id: str | None
    created: str


def table_path(folder: str, table: str) -> str:
    return f"{folder}/{table}.parquet"


def folder_of(path: str) -> str:
    """The output that a file of WORK or of the encyclopedia belongs to."""
    return "/".join(path.split("/")[:2])


def write_output(files: Files, recipe: Recipe, product: Product, flow_run_id: str | None) -> Manifest:
    stored = {}
    for name, table in as_held(product.tables).items():
        data = parquet.encode_pieces(table.schema, pieces(table), len(table))
        files.write(table_path(recipe.folder, name), data)
        stored[name] = StoredFile(hashlib.sha256(data).hexdigest(), len(data), len(table))
    manifest = Manifest(recipe, stored, product.facts, product.findings, code_version(), flow_run_id, now())
    files.write_json(f"{recipe.folder}/{MANIFEST}", manifest)
    return manifest


def read_manifest(files: Files, folder: str) -> Manifest:
    path = f"{folder}/{MANIFEST}"
    return files.decode(path, files.read(path), Manifest)


def finished_output(files: Files, folder: str) -> Manifest | None:
    """The manifest, if it and every file that it lists are there, or `crs gc` has dropped those that are not."""
    listing = files.list(folder)
    if f"{folder}/{MANIFEST}" not in listing:
        return None
    manifest = read_manifest(files, folder)
    sizes = {path: entry.size for path, entry in listing.items()}
    amiss = {path for name, each in manifest.tables.items() if sizes.get(path := table_path(folder, name)) != each.size}
    whole = not amiss or (amiss.isdisjoint(sizes) and files.size(f"{folder}/{DROPPED}") is not None)
    return manifest if whole else None


def read_table(
    files: Files, path: str, columns: Sequence[str] | None = None, or_null: Sequence[pa.Field] = ()
) -> pa.Table:
    try:
        if columns is None:
            return parquet.read(files.read(path), None, or_null)
        with files.open(path) as source:
            return parquet.read(source, columns, or_null)
    except ValueError as error:
        raise files.damage(path, f"is damaged ({' '.join(str(error).split())})") from None


def read_product(files: Files, folder: str) -> Product:
    manifest = read_manifest(files, folder)
    return Product(_StoredTables(files, folder, list(manifest.tables)), manifest.facts, manifest.findings)


class _StoredTables(Mapping[str, pa.Table]):
    """Reads a table only when a stage asks for it."""

    def __init__(self, files: Files, folder: str, names: list[str]) -> None:
        self._files, self._folder, self._names = files, folder, names

    def __getitem__(self, name: str) -> pa.Table:
        return read_table(self._files, table_path(self._folder, name))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
