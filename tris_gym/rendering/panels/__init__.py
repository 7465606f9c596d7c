"""The panels of the picture."""
