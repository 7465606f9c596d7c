"""Delayed and noisy channel estimates, and a predictor of the current channels."""
