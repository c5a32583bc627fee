"""From what the user names to tapes, and a tape's seven stages: against a store, or in memory.

May import store and below, but no mission.
"""
