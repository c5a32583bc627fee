import pytest

from crs_core.missions.registry import CURVES, INSTRUMENTS, SPACECRAFT, describe


@pytest.mark.parametrize("spacecraft", SPACECRAFT)
def test_no_two_rates_are_described_alike(spacecraft):
    names = INSTRUMENTS[spacecraft].rate_names if spacecraft in INSTRUMENTS else CURVES[spacecraft]
    assert len({describe(spacecraft, name) for name in names}) == len(names)


@pytest.mark.parametrize(
    ("spacecraft", "name", "group", "words"),
    [
        ("isee3", "IIBS3E", "HET-II", "Electrons of 5.1 to 8 MeV"),
        ("isee3", "ILZ2(9)", "VLET-I sectors", "all eight"),
        ("isee3", "IILDII", "VLET-II", "detector DII"),
        ("isee3", "ISA1L", "HET-I", "slant SA1, in low gain"),
        ("voyager2", "SLC", "LET-C", "slant"),
        ("voyager2", "IIPGL", "HET-II", "no guard, in low gain"),
        ("helios1", "plus_7_75_v", "Housekeeping", "Supply of 7.75 V"),
        ("yohkoh", "HXT_M1", "HXT", "24.4 to 35.2 keV"),
    ],
)
def test_a_rate_in_words(spacecraft, name, group, words):
    assert describe(spacecraft, name).group == group
    assert words in describe(spacecraft, name).text
