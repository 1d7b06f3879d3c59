"""A block fed from a log of its ECU, and held to the outputs in that log."""
