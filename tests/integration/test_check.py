"""The three steps for a first real tape, on one that the defaults read wrongly."""

import json
import tomllib
from pathlib import Path

import pytest

from crs_core import open_store
from crs_core.pipeline.in_memory import reduce_tape
from tests.support.data import simulated
from tests.support.stores import save, states


@pytest.fixture
def odd(crs):
    save("truth.toml", b"[voyager]\ncommutator_offset = 1\n")
    crs("simulate", "voyager1", "--duration", "2h", "--as-configured", "--config", "truth.toml", "-o", "odd.tap")
    return "odd.tap"


def test_a_tape_fails_as_it_is_and_runs_with_the_file_that_check_writes(crs, odd, prefect):
    assert "voyager.commutator_offset = 1" in crs("run", odd, expect=1).err
    Path(odd).rename("elsewhere")
    save("mine.toml", b"[trend]\nfactor = 5.0\n")
    shown = crs("check", odd, "--config", "mine.toml", "--write", "fits.toml", expect=1).out
    assert "contradicted" in shown
    assert tomllib.loads(Path("fits.toml").read_text()) == {
        "trend": {"factor": 5.0},
        "voyager": {"commutator_offset": 1},
    }
    verdicts = json.loads(crs("check", odd, "--config", "fits.toml", "--json").out)["assumptions"]
    assert "contradicted" not in {each["verdict"] for each in verdicts}
    crs("rerun", "--config", "fits.toml")
    assert states("crs-store") == {odd: "done"}
    assert open_store("crs-store").table("voyager1", "rates").num_rows > 0


def test_the_user_may_overrule_the_tape_and_is_still_warned(crs, odd):
    assert "--trust-settings" in crs("quicklook", odd, "-o", "out", expect=1).err
    assert not Path("out").exists()
    assert "kept because of --trust-settings" in crs("quicklook", odd, "-o", "out", "--trust-settings").err


def test_check_does_not_write_over_a_tape(crs, odd):
    before = Path(odd).read_bytes()
    crs("check", odd, "--write", odd, expect=2)
    assert Path(odd).read_bytes() == before


def test_the_report_gives_each_verdict():
    verdicts = reduce_tape(simulated(spacecraft="voyager1"), "tape").report.fact("assumptions")
    assert "confirmed" in verdicts.values()
