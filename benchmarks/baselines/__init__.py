"""Other detectors, one a file. `scores(values)` takes one series, with no gaps, and is causal."""
