"""The points and the look of a series' chart, shared by `plot` and the report."""
