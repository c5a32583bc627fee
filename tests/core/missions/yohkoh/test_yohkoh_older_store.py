"""A store whose files lack columns that the tables have since gained."""

import pytest

from crs_core import open_store
from crs_core.pipeline import against_store
from crs_core.reduction.format import Product
from crs_core.store import outputs
from tests.support.data import read_csv
from tests.support.stores import assert_sound, ingest, save
from tests.support.yohkoh_bytes import Writer, ramp

W = Writer()
NEWER = ["pc_data_counts", "dhk_data_counts", "ref2verno", "progverno2", "progname2"]


@pytest.fixture
def older_and_newer(monkeypatch, tmp_path):
    def build(old_name, new_name):
        def without_newer(files, recipe, product, flow_run_id):
            tables = {
                name: rows.drop_columns([each for each in NEWER if each in rows.column_names])
                for name, rows in product.tables.items()
            }
            return write(files, recipe, Product(tables, product.facts, product.findings), flow_run_id)

        write, store = outputs.write_output, tmp_path / "store"
        with monkeypatch.context() as older:
            older.setattr(against_store.outputs, "write_output", without_newer)
            ingest(store, save(tmp_path / old_name, W.file("HDA", [W.hxt(0), W.hxt(2000)])))
        ingest(store, save(tmp_path / new_name, W.file("HDA", [W.hxt(2000), W.hxt(4000)])))
        return store

    return build


@pytest.mark.parametrize(("names", "known"), [("ab", [False, True, True]), ("ba", [False, False, True])])
def test_an_older_file_merges_with_a_newer_and_reads_as_null(older_and_newer, names, known):
    path = older_and_newer(*names)
    store = open_store(path)
    whole = store.table("yohkoh", "hxt_pc")
    assert whole.schema == store.schema("yohkoh", "hxt_pc")
    assert whole["pc_data"].to_pylist() == [ramp(1024)] * 3
    assert whole["pc_data_counts"].is_valid().to_pylist() == known
    assert store.table("yohkoh", "hxt_pc", columns=["pc_data_counts"]) == whole.select(["pc_data_counts"])
    assert store.table("yohkoh", "files")["progname2"].to_pylist() == [None, ""]
    assert_sound(path)


def test_a_filter_and_an_export_see_the_null_column(older_and_newer, crs):
    def lacking(rows):
        return rows["pc_data_counts"].is_null().to_numpy()

    path = older_and_newer("a", "b")
    assert len(open_store(path).table("yohkoh", "hxt_pc", columns=["pc_data_counts"], where=lacking)) == 1
    crs("export", "yohkoh", "hxt_pc", "--store", path, "-o", "pc.csv")
    assert [row["pc_data_counts"][:5] for row in read_csv("pc.csv")] == ["", "0 1 2", "0 1 2"]
