"""What the user tells about a tape because its bytes cannot."""

import msgspec

SPACECRAFT = ("isee3", "voyager1", "voyager2", "helios1", "helios2", "yohkoh")


class TapeOptions(msgspec.Struct, frozen=True, omit_defaults=True):
    start_time: int | None = None
    bit_rate: int | None = None
    spacecraft: str | None = None

    def over(self, earlier: "TapeOptions") -> "TapeOptions":
        """These options, with those of an earlier run standing in for any not given now."""
        return msgspec.structs.replace(earlier, **msgspec.to_builtins(self))
