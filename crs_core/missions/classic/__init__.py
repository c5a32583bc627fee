"""The original system's own products: WORK and ENCY tapes, and flux time histories."""
