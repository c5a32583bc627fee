"""How a stack of detectors responds to nuclei: ranges, tracks and modes. May import settings and basics."""
