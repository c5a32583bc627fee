"""The reduction that all missions share, and the `Format` interface. May import tapes and below.

A *block* here is a spacecraft's unit of data, such as 64 minor frames or a science record.
"""
