"""Learning: the Stable-Baselines3 adapter, recipes, networks and shipped weights."""
