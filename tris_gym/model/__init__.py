"""The model of one block: its settings, its physics, and the problem that it poses."""
