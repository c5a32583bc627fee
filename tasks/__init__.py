"""One thin Prefect task for each stage."""

import os

# Prefect reports usage to its vendor unless told not to, and reads these as it is imported.
PRIVACY = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
for _name, _value in PRIVACY.items():
    os.environ.setdefault(_name, _value)
