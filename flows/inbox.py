"""The flow that sweeps the inbox."""

from prefect import State, flow
from prefect.states import Failed

from crs_core.basics import locations
from crs_core.basics.errors import CrsError, PassingFault
from crs_core.pipeline.checked_settings import load_settings
from crs_core.pipeline.intake import Request
from crs_core.store.files import Files
from crs_core.upkeep.inbox import Inbox
from flows.batch import conclude, run_tapes


@flow(name="sweep-inbox", persist_result=False)
def sweep_inbox(inbox: str, store: str, config: str | None = None, jobs: int = 1) -> State[None]:
    """Reduce every tape in the inbox that is new and whole.

    Args:
        inbox: Folder or s3:// prefix that tapes are dropped into.
        store: Folder or s3:// prefix of the store.
        config: Path of a crs.toml.
        jobs: How many tapes to reduce at once.
    """
    try:
        files = Files(store).prepare()
        box = Inbox(inbox, files, load_settings(config))
        ready, copying = box.look()
        # Taken a few at a time, so that a tape that kills the sweep uses up no tries of all behind it.
        step = 1 if jobs == 1 else 8 * jobs
        outcomes = []
        for first in range(0, len(ready), step):
            taken = {arrival: box.take_tapes(arrival) for arrival in ready[first : first + step]}
            addresses = dict.fromkeys(url for each in taken.values() for url in each)
            results = list(
                run_tapes([Request(url, files.url, locations.name_of(url), config) for url in addresses], jobs)
            )
            outcomes += results
            again = {outcome.source for outcome in results if outcome.error_can_pass}
            for arrival in (each for each, urls in taken.items() if urls and again.isdisjoint(urls)):
                box.settle(arrival)
    except (CrsError, PassingFault) as error:
        return Failed(message=str(error))
    return conclude(outcomes, f", {len(copying)} still being copied" if copying else "")
