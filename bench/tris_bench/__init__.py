"""The `tris` command: evaluation, statistics, reports, paper figures and datasets."""
