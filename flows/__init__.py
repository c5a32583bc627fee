"""Prefect flows: a tape, the inbox, reruns, publishing."""

import tasks  # noqa: F401  It turns Prefect's analytics off, which must come before Prefect is imported.
