"""Channel sources: the simulator, the replay of a recording, and a user's own generator."""
