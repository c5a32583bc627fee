"""Load Prefect without the garbage collector's attention."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Prefect's modules are a vast heap that never dies, and each full collection would walk it, then and later."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
