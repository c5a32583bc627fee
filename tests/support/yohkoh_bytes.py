"""Yohkoh files built by hand, at offsets summed from their sources' fields. Nothing here comes from the product."""

import struct
from dataclasses import dataclass

DAY, MS = 4692, 40_224_018
FLARE, NIGHT, QUIET = 9, 12, 13
_IEEE = {123400.0: "47f10400", 1.0: "3f800000", -2.5: "c0200000", 0.0: "00000000", 0.15625: "3e200000"}
_VAX = {123400.0: "f1480004", 1.0: "80400000", -2.5: "20c10000", 0.0: "00000000", 0.15625: "203f0000"}
REAL_PIXELS = [1.0, -2.5, 0.0, 0.15625] * 2


def ramp(size, first=0):
    return bytes((first + n) % 251 for n in range(size))


def patched(data, offset, code, *values):
    data = bytearray(data)
    struct.pack_into("<" + code, data, offset, *values)
    return bytes(data)


def pointer(data, offset):
    return struct.unpack_from("<i", data, offset)[0]


@dataclass(frozen=True)
class Writer:
    """A data set is a pair: its indexes and data, and its road map entry. `at` is in ms after MS."""

    order: str = "<"
    vax: bool = False

    def real(self, *values):
        step = -1 if self.order == "<" and not self.vax else 1
        return b"".join(bytes.fromhex((_VAX if self.vax else _IEEE)[each])[::step] for each in values)

    def record(self, size, *fields):
        data = bytearray(size)
        for offset, code, *values in fields:
            struct.pack_into(self.order + code, data, offset, *values)
        return bytes(data)

    def file(
        self, kind, sets=(), quasi_static=b"", optional=b"", entries=b"", record_size=16, version=0, map_version=0
    ):
        def padded(part):
            return part + bytes(-len(part) % record_size)

        header = self.record(
            320, (8, "16s", b"REFORMAT"), (43, "ih", MS, DAY), (67, "i", len(sets)),
            (87, "3s3s", kind.encode(), b"YOH"), (99, "13s", b"911105.1110"), (272, "h", 107),
        )  # fmt: skip
        body, starts = padded(bytes(48)), {}
        roadmap = b""
        # A log has its orbit pointers before its entries.
        for name in ("header", "qs", "data", "optional", "map") if sets else ("header", "optional", "data"):
            start = len(body)
            for data, entry in sets if name == "data" else ():
                roadmap += struct.pack(self.order + "i", len(body)) + entry[4:]
                body += padded(data)
            parts = {"header": header, "qs": quasi_static, "data": entries, "optional": optional, "map": roadmap}
            body += padded(parts[name])
            starts |= {name: start} if len(body) > start else {}
        pointers = [starts.get(name, -1) for name in ("header", "qs", "data", "optional", "map")]
        pointer = self.record(
            48, (0, "H3Bi", 0x1011, 1, 1, 1, record_size), (9, "6i", *pointers, len(body)), (33, "H", 0x1021),
            (35, "2H", map_version, version), (39, "i4s", 0x01020304, self.real(123400.0)),
        )  # fmt: skip
        return pointer + body[48:]

    def _set(self, at, mode, index, data, entry, word_type=0, entry_size=32):
        general = self.record(
            80, (0, "Hih", 0x1011, MS + at, DAY), (12, "BB", mode, 0x80), (22, "3i", 7, -8, 9),
            (51, "Bhhi", word_type, bool(index), 80 + len(index), len(data)), (60, "B", 0xC3),
        )  # fmt: skip
        return general + index + data, self.record(entry_size, (4, "ih", MS + at, DAY), *entry)

    def cba(self, at=0):
        return self._set(at, QUIET, b"", ramp(2048), [(10, "BBii", QUIET, 0x80, 70_001, 70_002)])

    def bcs(self, at=0, block=0, flags=0x0A):
        index = self.record(48, (0, "H", 0x2011), (6, "B", block), (20, "4hB", 1, 2, 3, 400, flags), (32, "h", 20))
        return self._set(at, NIGHT, index, ramp(20, 1) + bytes(12), [(10, "B", block), (17, "4hh", 1, 2, 3, 400, 20)])

    def hxt(self, at=0, low=100, mode=FLARE, pulse_heights=0):
        index = self.record(192, (0, "H", 0x4011), (173, "5HB", low, 3, 2, 1, 5, 0x40 if pulse_heights else 0x80))
        return self._set(at, mode, index, ramp(pulse_heights or 1024), [(12, "BB", mode, 0x80), (16, "H", low)])

    def sxt(self, at=0, serial=1, word_type=0, further=b"", mode=QUIET, region=0):
        pixels = {0: ramp(8), 1: struct.pack(self.order + "8h", *range(-300, 500, 100)), 3: self.real(*REAL_PIXELS)}
        index = self.record(
            96, (0, "HBB", 0x3012, 0, 3 << 3 | 1), (15, "4h", 4, 2, 4, 2), (27, "2h", 300, 400), (37, "B", region),
            (41, "i", serial),
        )  # fmt: skip
        entry = [(10, "BB", mode, 0x80), (13, "B", 3 << 3 | 1), (16, "B", region), (18, "2h", 4, 2), (32, "i", serial)]
        return self._set(at, mode, index + further, pixels[word_type], entry, word_type, 48)

    def image(self, pixels, at=0, version=0x3012, parameters=0, further=b"", word_type=0, short=False):
        """One row of bytes. `short` gives it SolarSoft's general index of 32 bytes."""
        index = self.record(96, (0, "H", version), (5, "B", parameters), (19, "2h", len(pixels), 1), (87, "i", -70_000))
        data, entry = self._set(at, FLARE, index + further, bytes(pixels), [], word_type, 48)
        general = self.record(
            32, (0, "H", 0x1021), (4, "ihBB", MS + at, DAY, QUIET, 0x40), (16, "h", 128), (20, "i", len(pixels))
        )
        return general + data[80:] if short else data, entry

    def later_processing_index(self, compression):
        fields = (4, "2h", 5, 6), (50, "4s", self.real(1.0)), (84, "12s", self.real(-2.5, 0.15625, 1.0))
        return self.record(176, (0, "H", 0x3032), *fields, (148, "hB", compression, 200), (156, "2i", 70_000, -1))

    def later_orbits(self, version=1):
        entry = self.record(48, (0, "ihi13siih", MS, DAY, 1, b"911105.1110", 70_001, 70_002, 97))
        return self.record(32, (0, "2i", 1, version)) + entry

    def ephemeris(self, version, at=0):
        if version == 0x9004:
            contacts = (14, "12h6s6B", *range(1, 13), b"UCMGWU", 1, 0, 0, 0, 0, 1)
            return self.record(
                80, (0, "hihh", 77, MS + at, DAY, 3600), contacts, (50, "h4B6s", 999, 45, 91, 2, 7, b"911105")
            )
        first = 0x9001 if version == 0x9001 else 77
        return self.record(64, (0, "Hihh", first, MS + at, DAY, 3600), (14, "3h", 1, 2, 3), (44, "h", 999))

    def event_summary(self, at=0):
        peaks = (21, "11B4h", *range(1, 12), 100, 200, 300, 400)
        return self.record(64, (0, "ihBih", MS + at, DAY, FLARE, 70_000, 2), peaks, (48, "2hBB", -300, 250, 255, 1))

    def attitude_summary(self, at=0):
        return self.record(24, (0, "ihBB3i3B", MS + at, DAY, QUIET, 0x80, 51_200, 60_000, -2500, 4, 9, 1))

    def sensor_summary(self, at=0):
        return self.record(32, (0, "ih3i6hBB", MS + at, DAY, 70_000, -2, 3, 4, 5, 6, 7, 8, 9, NIGHT, 0x40))

    def ground_index(self):
        return self.record(128, (0, "H16s", 0x3021, b"flat.dat"), (48, "8s", self.real(-2.5, 0.15625)))

    def processing_index(self, operation):
        return self.record(32, (0, "HBhih", 0x3031, operation, 258, MS, DAY))

    def wbs(self, at=0, hxs=40_000, types=7):
        index = self.record(64, (0, "H", 0x5011), (36, "H", hxs), (48, "BB", types, 3))
        parts = ramp(128), self.record(480, (0, "H", 50_000), (128, "B", 9), (478, "H", 258)), ramp(1056)
        data = b"".join(part for bit, part in enumerate(parts) if types >> bit & 1)
        return self._set(at, QUIET, index, data, [(18, "H", hxs)])

    def attitude(self, at=0):
        data = self.record(400, (13, "i", -70_000), (384, "i", 66_000))
        return self._set(at, NIGHT, b"", data, [(10, "BB", NIGHT, 0x80)])

    def dp_sync(self, *times):
        entries = (self.record(112, (0, "Hih", 0x2022, MS + at, DAY), (22, "H", 513), (100, "B", 77)) for at in times)
        return self.record(16, (0, "Hh", 0x2031, len(times))) + b"".join(entries)

    def hxa_scan(self, at=0):
        return self.record(4112, (0, "ih", MS + at, DAY), (2054, "2048sh", ramp(2048), 300))

    def quasi_static(self, version, size, *fields):
        return self.record(size, (0, "Hihih", version, MS, DAY, 0, DAY + 1), *fields)

    def orbits(self):
        return self.record(48, (0, "i", 1), (32, "ihi", MS, DAY, 1))

    def observed(self, entry_type, at, *fields, size=32):
        return self.record(size, (0, "Bih", entry_type, MS + at, DAY), *fields)

    def observed_rates(self, at=0, low=12, present=0x11):
        return self.observed(17, at, (12, "B", low), (20, "B", 30), (27, "B", present))

    def orbit_solution(self, at=0):
        fields = (13, "4s", self.real(-2.5)), (32, "B", 255), (53, "4s", self.real(0.15625)), (64, "B", 255)
        return self.observed(1, at, *fields, (81, "i", 321), size=96)

    def pointing(self, at=0, version=0xA011):
        return self.record(48, (0, "Hih", version, MS + at, DAY), (32, "3iB", 1, -2, 70_000, 5))

    def samples(self):
        """A file of each type."""
        further = self.ground_index() + self.processing_index(1) + self.processing_index(4)
        general = self.quasi_static(0x1011, 64, (46, "i", -1234))
        observations = [
            self.observed(0, 0, (7, "13si", b"911105.1110", 70_002)),
            self.orbit_solution(),
            self.observed(16, 0, (21, "2h", -500, 600)),
            self.observed_rates(),
            self.observed_rates(4000, 0, present=0x10),
            self.observed(18, 0, (13, "4h", 1, 2, 3, 400)),
        ]
        ephemeris = self.record(
            64, (2, "ihh", MS, DAY, 3600), (26, "3s", b"UCM"), (44, "h", 999), (50, "6s", b"911105")
        )
        events = self.record(
            64, (0, "Hih", 0x1011, MS, DAY), (11, "B", 5), (32, "Hih", 0x3011, MS, DAY), (44, "h", 6891)
        )
        return {
            "CBA": self.file("CBA", [self.cba()], general),
            "BDA": self.file("BDA", [self.bcs(), self.bcs(block=1, flags=0x10)], optional=self.dp_sync(0, 2000)),
            "HDA": self.file("HDA", [self.hxt(), self.hxt(2000, 300), self.hxt(4000, 200, QUIET, pulse_heights=1024)]),
            "SPR": self.file(
                "SPR",
                [self.sxt(), self.sxt(2000, 2, 1, mode=FLARE), self.sxt(4000, 3, 3, further)],
                general + self.quasi_static(0x3011, 32, (14, "h11s", 100, b"dark")),
            ),
            "SFR": self.file("SFR", [self.sxt(6000, 4)]),
            "WDA": self.file("WDA", [self.wbs(), self.wbs(4000, 20_000, types=2)]),
            "ADA": self.file("ADA", [self.attitude()], optional=self.hxa_scan()),
            "OBS": self.file("OBS", entries=b"".join(observations), optional=self.orbits()),
            "PNT": self.file("PNT", entries=self.pointing() + self.pointing(2000), optional=self.orbits()),
            "FEM": self.file("FEM", entries=ephemeris),
            "EVN": self.file("EVN", entries=events),
        }
