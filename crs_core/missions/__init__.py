"""The registry, and a folder for each mission with all that is its own. May import simulation and below."""

# Whichever part is imported first, all missions are registered before it is used.
from crs_core.missions.interface import Mission
from crs_core.missions.registry import register

__all__ = ["Mission", "register"]
