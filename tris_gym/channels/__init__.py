"""Channel sources: the simulator, and the replay of a recording."""
