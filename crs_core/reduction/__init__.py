"""The reduction that all spacecraft share: time order, trend check, volumes, chapters and verses.

A *block* here is a spacecraft's unit of data: 64 minor frames on ISEE-3, a science record on Voyager.
"""
