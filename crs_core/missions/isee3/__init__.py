"""ISEE-3's medium-energy cosmic-ray experiment: two HETs and two VLETs."""
