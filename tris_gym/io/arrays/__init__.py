"""An array in a file, whatever the format: its shape, its axes, and picking parts of it."""
