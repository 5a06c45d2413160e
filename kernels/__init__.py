"""Compiled numerics: arrays in, arrays out. Nothing here imports the rest of rpe_fast."""
