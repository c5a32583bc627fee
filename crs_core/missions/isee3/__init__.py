"""ISEE-3: EDR tapes and bare frames, telescopes, simulator and views. Imports no other mission."""
