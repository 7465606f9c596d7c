"""What the transmitter knows of the world: the truth, stale estimates, or tracks."""
