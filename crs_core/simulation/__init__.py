"""A made-up sky, and an instrument under it. Each mission encodes the tapes. May import response and below."""
