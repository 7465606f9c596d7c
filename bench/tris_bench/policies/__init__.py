"""Policies as users name them: baselines, agents, models and their own functions."""
