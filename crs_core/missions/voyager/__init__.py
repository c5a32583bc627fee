"""Voyager 1 and 2: the Cosmic Ray Subsystem, and the trajectory tapes."""
