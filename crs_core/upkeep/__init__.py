"""Looking after a store: reruns, the inbox, history, provenance, checks and garbage collection."""
