"""Yohkoh's reformatted files and logs, after its File Control Document."""
