"""Simulated tapes: real EDR bytes for a made-up sky. Each says in its headers that it is simulated."""
