"""From a residual to a score."""
