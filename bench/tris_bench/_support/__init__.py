"""What every command shares: stored JSON, workers, timing and the machine's name."""
