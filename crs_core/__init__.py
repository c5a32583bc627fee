"""The science and the store. Nothing here imports Prefect.

>>> store = open_store("crs-store")
>>> rates = store.table("isee3", "rates", start="1978-09-23", stop="1978-09-24")
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

from crs_core import aliases
from crs_core.version import __version__

if TYPE_CHECKING:
    from crs_core.store.reader import Store

__all__ = ["__version__", "open_store"]
aliases.install()


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in aliases.MOVED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.{name}")


def open_store(url: str | os.PathLike[str], as_of: int | None = None) -> "Store":
    """Open a folder or an `s3://` prefix for reading, at its latest snapshot or at snapshot `as_of`.

    >>> open_store("crs-store").spacecraft()
    ['isee3']
    """
    # Imported here so that `crs --help` and `crs status` need not load Arrow.
    from crs_core.store.reader import Store

    return Store(url, as_of)
