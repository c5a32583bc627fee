"""Yohkoh files in a store, and what the commands make of them."""

from pathlib import Path

import pyarrow.parquet as pq
import pytest

from crs_core import analysis, open_store
from tests.support import containers
from tests.support.data import read_csv
from tests.support.stores import contents, ingest, save
from tests.support.yohkoh_bytes import REAL_PIXELS, Writer, ramp

W = Writer()
SAMPLES = W.samples()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("yohkoh")
    for kind, data in SAMPLES.items():
        save(path / f"{kind.lower()}911105.1110", data)
    return path


@pytest.fixture(scope="module")
def store(tmp_path_factory, folder):
    path = tmp_path_factory.mktemp("yohkoh-store") / "store"
    ingest(path, save(path.parent / "all.tar", containers.tar(SAMPLES)))
    return path


def test_quicklook_of_a_folder_gives_every_files_tables(crs, folder):
    crs("quicklook", folder, "-o", "out")
    assert sorted(pq.read_table("out/files.parquet")["file_type"].to_pylist()) == sorted(SAMPLES)
    assert len(pq.read_table("out/roadmap.parquet")) == 13


def test_quicklook_to_csv(crs, folder):
    crs("quicklook", folder, "-o", "out", "--format", "csv")
    rows = read_csv("out/hxt_index.csv")
    assert [row["sum_l"] for row in rows] == ["100", "300", "200"]
    assert rows[0]["time"].replace(" ", "T").startswith("1991-11-05T11:10:24.018")


def test_inspect_and_list_describe_a_file(crs):
    path = save("unnamed", Writer(vax=True).samples()["HDA"])
    shown = crs("inspect", path).out
    assert all(word in shown for word in ("Yohkoh", "HDA", "VAX", "little-endian"))
    assert crs("list", path).out.count("HDA") == 3
    assert "obs_wbs_hxt" in crs("list", save("log", SAMPLES["OBS"])).out


def test_export_writes_a_table(crs, store):
    crs("export", "yohkoh", "roadmap", "--store", store, "-o", "map.csv")
    crs("export", "yohkoh", "hxt_pc", "--store", store, "-o", "pc.parquet")
    assert len(read_csv("map.csv")) == 13
    assert pq.read_table("pc.parquet")["pc_data"].to_pylist() == [ramp(1024)] * 2


@pytest.mark.parametrize("how", ["in order", "reversed", "in one tar"])
def test_overlapping_files_never_double_a_row(how):
    sets = [W.sxt(n // 3 * 2000, n // 3, region=n % 3 // 2) for n in range(9)]
    files = {"a": W.file("SPR", sets[:6]), "b": W.file("SPR", sets[3:])}
    if how == "in one tar":
        files = {"both.tar": containers.tar(files)}
    for name in sorted(files, reverse=how == "reversed"):
        ingest("store", save(name, files[name]))
    for table in ("roadmap", "sxt_index"):
        assert open_store("store").table("yohkoh", table)["serial_num"].to_pylist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]
    assert len(contents("store")["yohkoh", "sxt_images"]) == 9


def test_the_road_maps_are_searched_by_time_instrument_and_mode(crs, store):
    def listed(*arguments):
        lines = crs("list", "yohkoh", "--store", store, *arguments).out.splitlines()
        return sorted(word for line in lines for word in line.split() if word in SAMPLES and word != "CBA")

    assert listed("--instrument", "sxt") == ["SFR", "SPR", "SPR", "SPR"]
    assert listed("--mode", "flare") == ["BDA", "HDA", "HDA", "SPR"]
    period = "--start", "1991-11-05T11:10:25", "--stop", "1991-11-05T11:10:29"
    assert listed(*period, "--instrument", "HXT", "--mode", "flare") == ["HDA"]


@pytest.mark.parametrize(
    ("second", "pixels"), [(24, list(range(8))), (26, list(range(-300, 500, 100))), (28, REAL_PIXELS)]
)
def test_an_image_exports_as_fits(crs, store, second, pixels):
    fits = pytest.importorskip("astropy.io.fits")
    time = f"1991-11-05T11:10:{second}.018"
    crs("export", "yohkoh", "sxt_images", "--store", store, "--at", time, "-o", "x.fits")
    with fits.open("x.fits", checksum=True) as (image,):
        assert image.data.tolist() == [pixels[:4], pixels[4:]]
        assert (image.header["DATE-OBS"], image.header["FILTER_B"]) == (time, "Al/Mg/Mn")
        assert image.header["COMPRESS"] == (second == 24)


@pytest.mark.parametrize(("rate", "mean"), [("HXT_L", 200), ("WBS_HXS", 30_000), ("SQRT_HXT_L", 12)])
def test_light_curves(crs, store, rate, mean):
    result = crs(
        "fluxplot", "yohkoh", "--store", store, "--rate", rate, "--every", "1min", "-o", "x.csv", "-o", "x.png"
    )
    (row,) = read_csv("x.csv")
    assert float(next(value for name, value in row.items() if name.startswith(rate))) == mean
    assert Path("x.png").read_bytes().startswith(b"\x89PNG")
    assert ("compressed" in result.out + result.err) == rate.startswith("SQRT")


def test_a_data_set_without_pulse_counts_is_counted_in_a_note():
    hda = W.file("HDA", [W.hxt(0, 100), W.hxt(2000, 9000, pulse_heights=1024)])
    wda = W.file("WDA", [W.wbs(0, 500), W.wbs(4000, 0, types=5)])
    ingest("store", save("both.tar", containers.tar({"hda": hda, "wda": wda})))
    found = analysis.time_history(open_store("store"), "yohkoh", ["HXT_L", "WBS_HXS"], every="1min")
    assert [each.value.tolist() for each in found.series] == [[4550], [250]]
    doubts = [note.partition(" from data sets without pulse counts")[0] for note in found.notes[1:]]
    assert doubts == ["HXT_L includes 1 reading", "WBS_HXS includes 1 reading"]
