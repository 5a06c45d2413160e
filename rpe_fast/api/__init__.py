"""The public functions that score."""
