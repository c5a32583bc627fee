"""Files, snapshots, the merge, the catalog and the report. May import the registry and below, but no mission."""
