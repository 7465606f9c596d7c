"""The one way to play and score episodes, under `evaluate`, `tris bench` and `tris train`."""
