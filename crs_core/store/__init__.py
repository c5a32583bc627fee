"""The store: tapes, stage outputs, the encyclopedia's snapshots and the catalog."""
