"""Helios 1 and 2: the merged plasma and field tape, and Experiment 7's RATES and PHA tapes. Imports no other mission."""

SPACECRAFT = ("helios1", "helios2")
