"""What all plots share."""

from matplotlib.figure import Figure

from crs_core.analysis.results import INTENSITY_UNITS, RATE_UNITS, Origin
from crs_core.basics.user_times import iso
from crs_core.missions.registry import MISSIONS

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
AXIS_LABELS = {
    RATE_UNITS: "Rate (counts s$^{-1}$)",
    INTENSITY_UNITS: "Intensity (cm$^2$ s sr MeV/nucleon)$^{-1}$",
    "1": "Ratio",
    "counts/readout": "Counts in a readout (accumulation time unknown)",
}


def new_figure(origin: Origin, title: str, size: tuple[float, float], period: tuple[int, int] | None = None) -> Figure:
    figure = Figure(size, layout="constrained")
    lines = [f"{'SIMULATED ' * origin.simulated}{MISSIONS[origin.spacecraft].title}: {title}"]
    lines += [" to ".join(iso(time)[:16].replace("T", " ") for time in period) + " UTC"] if period else []
    figure.suptitle("\n".join(lines), parse_math=False)
    if origin.snapshot is not None:
        figure.supxlabel(f"crs snapshot {origin.snapshot}", x=0.995, ha="right", size=7, color="0.45")
    return figure


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
