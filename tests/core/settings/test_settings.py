import re

import msgspec
import pytest

from crs_core import open_store
from crs_core.basics.errors import UsageError
from crs_core.missions import registry
from crs_core.pipeline import against_store
from crs_core.pipeline.checked_settings import load_settings
from crs_core.reduction.format import Stage
from crs_core.settings.schema import Settings
from tests.support.data import NEW_YEAR, ROOT
from tests.support.stores import assert_same, contents, ingest, rerun, save

TEXT = '# Grüße\nstore = "störe"\n\n[trend]\nfactor = 5\n\n[isee3.analog_limits]\nhet_temp_c = [-10, 30.5]\n'


def load(text):
    return load_settings(str(save("crs.toml", text if isinstance(text, bytes) else text.encode())))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, newline, tmp_path):
    settings = load(TEXT.replace("\n", newline).encode(encoding))
    assert (settings.store, settings.trend.factor) == (str(tmp_path / "störe"), 5.0)
    assert settings.isee3.analog_limits.het_temp_c == (-10, 30.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[trend]\nfactr = 5", "unknown setting trend.factr; did you mean trend.factor?"),
        ("quality_level = 3", "unknown setting quality_level; did you mean monitor.quality_level?"),
        ("[monitor]\nquality_level = 7", "bad value for monitor.quality_level: Expected `int` <= 3"),
        ('[trend]\nenabled = "no"', "bad value for trend.enabled"),
        ("[trend]\nfactor = nan", "bad value for trend.factor"),
        ("trend = 4", "bad value for trend"),
        ("[isee3.analog_limits]\nhet_temp_c = [30, 10]", "`het_temp_c` must be [lowest, highest]"),
        ("[trend\n", "line 1"),
        ('store = "C:\\Users\\me"', "Windows path"),
        (TEXT.encode("cp1252"), "line 1 is not UTF-8"),
    ],
)
def test_an_unknown_key_or_a_bad_value_is_named(text, message):
    with pytest.raises(UsageError, match=f"crs.toml: .*{re.escape(message)}"):
        load(text)


def test_every_setting_is_in_the_manual():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    sections = msgspec.to_builtins(Settings())
    keys = [f"{top}.{key}" for top, section in sections.items() if isinstance(section, dict) for key in section]
    assert [key for key in keys if f"`{key}`" not in manual] == []


def redone():
    return [name for name, stage in open_store("store").tapes()[0].stages.items() if stage.state == "done"][:-2]


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        ("[isee3]\nposition_signed = false", ["extract", "monitor", "analyze", "work"]),
        ("[trend]\nenabled = false", ["monitor", "analyze", "work"]),
        ("[volumes]\nexcellent_weight = 4", ["analyze", "work"]),
    ],
)
def test_a_changed_setting_redoes_exactly_the_stages_that_it_affects(text, stages):
    ingest("store", NEW_YEAR, trust_settings=True)
    before, settings = contents("store"), load(text)
    assert against_store.stale_stages(open_store("store").tapes()[0], settings) == stages
    assert rerun("store", settings=settings, stale=True) == [NEW_YEAR.name]
    assert redone() == stages
    ingest("fresh", NEW_YEAR, settings, trust_settings=True)
    assert_same(contents("store"), contents("fresh"))
    assert any(not table.equals(before[key]) for key, table in contents("store").items())
    assert rerun("store", settings=settings, stale=True) == []


def test_a_setting_that_no_stage_uses_makes_nothing_stale():
    ingest("store", NEW_YEAR)
    unused = "[retries]\ncount = 9\n[limits]\ntape_megabytes = 5\n[inbox]\ntries = 1\n[trend]\nfactor = 4"
    assert rerun("store", settings=load(unused), stale=True) == []


def test_a_new_stage_version_redoes_that_stage_and_those_after_it(monkeypatch):
    ingest("store", NEW_YEAR)
    stages = registry.FORMATS["isee3-edr"].stages
    monkeypatch.setitem(stages, "analyze", Stage(stages["analyze"].run, 99, stages["analyze"].uses))
    assert rerun("store", stale=True) == [NEW_YEAR.name]
    assert redone() == ["analyze", "work"]
