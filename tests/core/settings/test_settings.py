import re

import msgspec
import pytest

from crs_core.basics.errors import UsageError
from crs_core.pipeline.checked_settings import load_settings
from crs_core.settings.schema import Settings
from tests.support.data import ROOT
from tests.support.stores import save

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
