"""Passes that take one row at a time, before and after the model."""
