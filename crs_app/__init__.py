"""The `crs` command."""

import crs_core  # noqa: F401  It keeps the import paths of earlier releases alive.
