"""The kinds of view, and which of them a spacecraft has."""

from typing import Literal

from crs_core.missions.registry import MISSIONS

Kind = Literal["rates", "housekeeping", "spectrum", "spectrogram", "anisotropy", "matrix", "images"]


def kinds_of(spacecraft: str) -> dict[Kind, str]:
    """Each with its title."""
    mission = MISSIONS[spacecraft]
    offered: list[tuple[Kind, str, object]] = [
        ("rates", "Rates" if mission.instrument else "Curves", mission.instrument or mission.views.curves),
        ("spectrum", "Spectrum", mission.telescopes),
        ("spectrogram", "Spectrogram", mission.telescopes),
        ("anisotropy", "Anisotropy", mission.sectors),
        ("matrix", "Matrix", mission.telescopes or mission.views.pulse_height_modes),
        ("images", "Images", mission.views.images),
        ("housekeeping", "Housekeeping", mission.instrument),
    ]
    return {kind: title for kind, title, needed in offered if needed}
