from pathlib import Path

from tests.support.data import simulated
from tests.support.stores import save


def test_publishing_follows_each_sweep_and_its_failure_fails_the_sweep(prefect):
    from crs_core.store.files import Files
    from crs_core.upkeep import duties
    from flows.inbox import sweep_inbox
    from flows.publish import publish_archive

    save("inbox/a.tap", simulated(length="20min"))
    text = '[inbox]\nsettle_seconds = 0\n[publish]\nafter_sweep = true\npath = "{}"\n'
    config = str(save("site/crs.toml", text.format("archive").encode()))
    assert sweep_inbox("inbox", "store", config, return_state=True).is_completed()
    assert sorted(each.name for each in Path("site/archive").rglob("*.cdf")) == [
        "isee3_tyh_simulated-intensities-60min_19780922_v01.cdf",
        "isee3_tyh_simulated-rates-15min_19780922_v01.cdf",
    ]
    assert "0 new daily files, 2 unchanged" in publish_archive("store", config=config, return_state=True).message
    Path(config).write_text(text.format("crs.toml"))
    assert sweep_inbox("inbox", "store", config, return_state=True).is_failed()
    assert duties.load(Files("store"), "sweep").fault.startswith("publishing failed: isee3: ")
