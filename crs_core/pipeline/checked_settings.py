"""The settings of a file, checked against the registered missions."""

from crs_core.settings.schema import Settings
from crs_core.settings.toml_file import read_settings


def load_settings(path: str | None) -> Settings:
    """From a `crs.toml`, or the defaults if there is no path."""
    settings = read_settings(path)
    if path and settings.response:
        # Imported only here, because it loads NumPy.
        from crs_core.missions.registry import check_overrides

        check_overrides(settings, path)
    return settings
