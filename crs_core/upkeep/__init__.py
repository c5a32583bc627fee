"""Looking after a store: reruns, the inbox, history, provenance, checks and garbage collection.

May import all other folders, but no mission.
"""
