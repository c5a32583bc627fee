"""Voyager 1 and 2: EDR and SEDR tapes, telescopes, simulator and views. Imports no other mission."""
