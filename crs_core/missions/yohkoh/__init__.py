"""Yohkoh's reformatted files and logs. Imports no other mission."""
