"""A volume's chapters and provenance."""

from fastapi import APIRouter, Response

from crs_app.web.site import CurrentSite
from crs_app.web.views import browsable, check_time
from crs_core.basics import tape_dates
from crs_core.basics.choices import check_choice
from crs_core.basics.errors import CrsError, StoreError
from crs_core.basics.user_times import to_ms
from crs_core.missions.registry import spacecraft_name
from crs_core.store.work import ENCY
from crs_core.upkeep.provenance import provenance

router = APIRouter()
_FLAGS = {
    "calibration": "calibration",
    "gap": "after a gap",
    "mode_change": "mode change",
    "status_change": "status change",
    "status_unusual": "unusual status",
    "analog_unusual": "analog value out of limits",
}


@router.get("/volume")
def volume_page(site: CurrentSite, spacecraft: str = "", time: str = "") -> Response:
    store = site.store()
    if not store or not (present := browsable(store)):
        return site.page("nothing.html", kind="volume")
    spacecraft = spacecraft_name(spacecraft) or present[0]
    check_choice("spacecraft with volumes in this store", spacecraft, present)
    when = to_ms(time) if time.strip() else (store.span(spacecraft, ENCY) or (0, 0))[0]
    check_time(when)
    step = (store.volume_seconds(spacecraft) or tape_dates.VOLUME_SECONDS) * 1000
    shared = {"kind": "volume", "spacecraft": spacecraft, "present": present, "when": when, "step": step}
    try:
        found = provenance(store, spacecraft, when)
    except StoreError:
        raise
    except CrsError:
        return site.page("volume.html", 404, found=None, **shared)
    chapters = store.table(spacecraft, "chapters", found["start"], found["stop"]).to_pylist()
    return site.page("volume.html", 200, found=found, chapters=chapters, flags=_FLAGS, **shared)
