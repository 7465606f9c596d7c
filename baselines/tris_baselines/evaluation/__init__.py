"""Running and scoring episodes. `evaluate`, `tris bench` and `tris train` all use this code."""
