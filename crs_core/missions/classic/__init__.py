"""The original system's ENCY and FTH tapes, for any mission that brings a dialect. Imports no mission."""
