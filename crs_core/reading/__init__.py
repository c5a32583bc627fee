"""From a tape's bytes to its records and its format. The pipeline reads tapes, and so does the store after `crs gc`."""
