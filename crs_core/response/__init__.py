"""How the telescopes respond to particles: ranges, detector stacks, tracks and energy limits."""
